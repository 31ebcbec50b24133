"""Array types. `kernel` reads them to fix a compiled function's signature.

A plain name is a contiguous, one-dimensional array that the function only reads, so a view of
`bytes` will do. An `...Out` name is one that it writes or returns.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

WRITABLE = "writable"

Bool = NDArray[np.bool_]
U8 = NDArray[np.uint8]
U16 = NDArray[np.uint16]
U32 = NDArray[np.uint32]
U64 = NDArray[np.uint64]
I8 = NDArray[np.int8]
I32 = NDArray[np.int32]
I64 = NDArray[np.int64]
F32 = NDArray[np.float32]
F64 = NDArray[np.float64]

BoolOut = Annotated[Bool, WRITABLE]
U8Out = Annotated[U8, WRITABLE]
U32Out = Annotated[U32, WRITABLE]
U64Out = Annotated[U64, WRITABLE]
I8Out = Annotated[I8, WRITABLE]
I32Out = Annotated[I32, WRITABLE]
I64Out = Annotated[I64, WRITABLE]
F64Out = Annotated[F64, WRITABLE]

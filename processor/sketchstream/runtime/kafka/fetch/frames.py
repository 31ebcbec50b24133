"""Reads each of a broker's responses from the socket straight into a buffer of its size.

asyncio's stream reader would copy a fetch three times, through a buffer that it grows and frees.
"""

import asyncio
import io
from collections import deque

from aiokafka.conn import AIOKafkaProtocol

_SIZE_BYTES = 4


class FrameProtocol(AIOKafkaProtocol, asyncio.BufferedProtocol):  # type: ignore[misc]
    """aiokafka reads a size and then that many bytes, in turn, and these are the pieces.

    Its reader is fed one byte for each piece, and so still does the waiting and the failing.
    """

    def __init__(
        self,
        closed: asyncio.Future[None],
        reader: asyncio.StreamReader,
        *,
        loop: asyncio.AbstractEventLoop,
    ) -> None:
        super().__init__(closed, reader, loop=loop)
        self._whole: deque[io.BytesIO] = deque()
        self._begin(_SIZE_BYTES, is_size=True)
        whole = self._whole
        wait = reader.readexactly

        async def next_piece(_size: int) -> bytes:
            await wait(1)
            # With no view of it left, this is the buffer itself and no copy.
            return whole.popleft().getvalue()

        reader.readexactly = next_piece  # type: ignore[method-assign,assignment]

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._piece.getbuffer()[-self._missing :]

    def buffer_updated(self, nbytes: int) -> None:
        self._missing -= nbytes
        while not self._missing:
            self._whole.append(self._piece)
            self.data_received(b"\0")
            if self._is_size:
                size = int.from_bytes(self._piece.getvalue(), signed=True)
                # aiokafka fails on a size that makes no sense, as it does on an empty response.
                self._begin(max(size, 0), is_size=False)
            else:
                self._begin(_SIZE_BYTES, is_size=True)

    def _begin(self, size: int, *, is_size: bool) -> None:
        self._piece = io.BytesIO(bytes(size))
        self._missing = size
        self._is_size = is_size

"""The host of each canonical URL."""

from sketchstream_core.arrays import U8, I64Out
from sketchstream_core.compiled import kernel
from sketchstream_core.text_column import TextColumn

_COLON, _SLASH, _AT, _QUESTION_MARK = b":/@?"


def hosts_of(urls: TextColumn) -> TextColumn:
    """With its port, and without user and password. Empty where there is none."""
    starts = urls.starts.copy()
    ends = urls.ends.copy()
    _narrow_to_hosts(urls.data, starts, ends)
    return TextColumn(urls.data, starts, ends)


@kernel
def _narrow_to_hosts(data: U8, starts: I64Out, ends: I64Out) -> None:
    for row in range(len(starts)):
        at = starts[row]
        end = ends[row]
        while at < end and data[at] != _COLON:
            at += 1
        if at + 2 >= end or data[at + 1] != _SLASH or data[at + 2] != _SLASH:
            ends[row] = starts[row]
            continue
        at = starts[row] = at + 3
        while at < end and data[at] != _SLASH and data[at] != _QUESTION_MARK:
            at += 1
            if data[at - 1] == _AT:
                starts[row] = at
        ends[row] = at

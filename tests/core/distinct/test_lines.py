import mmh3
from hypothesis import given
from hypothesis import strategies as st

from sketchstream_core.distinct.lines import hash_lines

pieces = st.sampled_from([b"\n", b"\r", b"\r\n", b"\x8a", b"\x0b", b"a long line of text"])


def hashed(blocks):
    return [
        pair
        for first, second in hash_lines(blocks)
        for pair in zip(first.tolist(), second.tolist(), strict=True)
    ]


def plainly_hashed(text):
    lines = text.removesuffix(b"\n").split(b"\n") if text else []
    return [mmh3.hash64(line.removesuffix(b"\r"), 9001, signed=False) for line in lines]


@given(st.lists(st.lists(pieces | st.binary(max_size=20)).map(b"".join)))
def test_lines_hash_alike_wherever_the_blocks_are_cut(blocks):
    assert hashed(blocks) == plainly_hashed(b"".join(blocks))


def test_a_block_may_hold_more_lines_than_a_batch():
    text = b"".join(b"%d\n" % number for number in range(50_000))
    assert hashed([text]) == plainly_hashed(text)

"""Responses come out of a socket whole and in order, however it cuts them up."""

import asyncio
import contextlib
import random
import socket

import pytest

from sketchstream.runtime.kafka.fetch.frames import FrameProtocol


def framed(body):
    return len(body).to_bytes(4) + body


@contextlib.asynccontextmanager
async def connection():
    """The far end's socket, and a function that reads a response as aiokafka does."""
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    near, far = socket.socketpair()
    far.setblocking(False)
    protocol = FrameProtocol(loop.create_future(), reader, loop=loop)
    transport, _ = await loop.create_connection(lambda: protocol, sock=near)

    async def response():
        return await reader.readexactly(int.from_bytes(await reader.readexactly(4), signed=True))

    with far, contextlib.closing(transport):
        yield far, response


@pytest.mark.parametrize("longest_cut", [1, 5, 1000, 2**22])
async def test_responses_are_whole_however_they_arrive(longest_cut):
    chance = random.Random(longest_cut)
    bodies = [chance.randbytes(size) for size in (0, 1, 4, 0, 0, 3 * longest_cut, 77, 2)]
    stream = b"".join(map(framed, bodies))

    async def send(far):
        at = 0
        while at < len(stream):
            cut = stream[at : at + chance.randint(1, longest_cut)]
            await asyncio.get_running_loop().sock_sendall(far, cut)
            await asyncio.sleep(0)
            at += len(cut)

    async with connection() as (far, response):
        sending = asyncio.create_task(send(far))
        assert [await response() for _ in bodies] == bodies
        await sending


@pytest.mark.parametrize("rest", [b"", b"\0\0", framed(b"cut short")[:-1], b"HTTP/1.1 400"])
async def test_a_connection_that_ends_gives_what_was_whole_and_then_fails(rest):
    async with connection() as (far, response):
        far.send(framed(b"whole") + rest)
        far.close()
        assert await response() == b"whole"
        with pytest.raises(asyncio.IncompleteReadError):
            await response()


async def test_a_negative_size_is_an_empty_response():
    async with connection() as (far, response):
        far.send(b"\xff" * 4)
        assert await response() == b""

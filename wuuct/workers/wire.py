"""Messages on the socket between the planner and a worker process.

A frame is its length, the number of its parts, their lengths, and the parts: a pickle, then the
large buffers that it refers to.
"""

import mmap
import struct
from collections.abc import Iterator
from typing import Any, TypeAlias

from wuuct.states.transport import LARGE_BYTES, dumps_message, loads

Frame: TypeAlias = bytearray | mmap.mmap

_HEADER = struct.Struct("!QI")
_HUGE_BYTES = 4 * 2**20
"""A growing buffer of this size is copied in one go, which stalls the loop. A mapping is not."""


def encode(message: object) -> list[bytes | memoryview]:
    body, buffers = dumps_message(message)
    parts: list[bytes | memoryview] = [body, *(buffer.raw() for buffer in buffers)]
    lengths = [len(part) for part in parts]
    table = struct.pack(f"!{len(parts)}Q", *lengths)
    head = _HEADER.pack(_HEADER.size + len(table) + sum(lengths), len(parts)) + table
    return [b"".join([head, *parts])] if sum(lengths) < LARGE_BYTES else [head, *parts]


def decode(frame: Frame) -> Any:
    _, count = _HEADER.unpack_from(frame)
    view = memoryview(frame)[_HEADER.size + 8 * count :]
    parts = []
    for length in struct.unpack_from(f"!{count}Q", frame, _HEADER.size):
        parts.append(view[:length])
        view = view[length:]
    return loads(bytes(parts[0]), parts[1:])


class FrameSplitter:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._huge: mmap.mmap | None = None

    def feed(self, data: bytes) -> Iterator[Frame]:
        if (huge := self._huge) is not None:
            missing = len(huge) - huge.tell()
            huge.write(data[:missing])
            if len(data) < missing:
                return
            self._huge, data = None, data[missing:]
            yield huge
        self._buffer += data
        while len(self._buffer) >= _HEADER.size:
            length, _ = _HEADER.unpack_from(self._buffer)
            if len(self._buffer) < length:
                if length >= _HUGE_BYTES:
                    self._huge = mmap.mmap(-1, length, access=mmap.ACCESS_COPY)
                    self._huge.write(self._buffer)
                    self._buffer.clear()
                return
            # The frame keeps the buffer, so that a large one is not copied again.
            frame, self._buffer = self._buffer, self._buffer[length:]
            del frame[length:]
            yield frame

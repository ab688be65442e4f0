"""Messages on the pipe to the adapter. docs/protocol.md is the reference."""

from __future__ import annotations

import contextlib
import io
import os
import struct
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack

from ._codec import Attachment, Parcel, encode
from ._values import Handle, collected, handle_of

VERSION = 1

HELLO, CALL, REPLY, FAIL, CANCEL, CREDIT, ITEM, FREE, RELEASE = range(9)

NOTHING = encode(None, "")

#: The lengths of the head and of the value.
_PREFIX = struct.Struct(">II")

_BUFFER_BYTES = 64 * 1024


class Message(NamedTuple):
    kind: int
    id: int
    value: Parcel = NOTHING
    #: Of a call: the operation, what it applies to and, from this side, the call that it serves.
    call: Sequence[Any] = ()


class Pipe:
    """One thread reads, and any may write."""

    def __init__(self, descriptor: int) -> None:
        self._reader = io.BufferedReader(io.FileIO(descriptor, closefd=False), _BUFFER_BYTES)
        self._descriptor = descriptor
        self._lock = threading.RLock()

    def receive(self) -> Message:
        """Raises `EOFError` when the adapter has closed the pipe."""
        head_bytes, value_bytes = _PREFIX.unpack(self._read(_PREFIX.size))
        data = self._read(head_bytes + value_bytes)
        kind, call_id, listed, *call = msgpack.unpackb(data[:head_bytes])
        attachments: list[Attachment] = [self._read(it) if isinstance(it, int) else handle_of(*it) for it in listed]
        return Message(kind, call_id, Parcel(data[head_bytes:], attachments), call)

    def send(self, message: Message) -> None:
        """Does nothing once the adapter is gone, which the reader notices."""
        with self._lock, contextlib.suppress(ConnectionError):
            if collected:
                numbers = [collected.popleft() for _ in range(len(collected))]
                self._write(Message(RELEASE, 0, encode(numbers, "")))
            self._write(message)

    def _write(self, message: Message) -> None:
        data, attachments = message.value
        listed = [[it._kind, it._number] if isinstance(it, Handle) else len(it) for it in attachments]
        head = msgpack.packb([message.kind, message.id, listed, *message.call])
        for part in (b"".join([_PREFIX.pack(len(head), len(data)), head, data]), *attachments):
            if not isinstance(part, Handle):
                rest = memoryview(part)
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]

    def _read(self, count: int) -> memoryview:
        data = bytearray(count)
        with contextlib.suppress(ConnectionError):
            if self._reader.readinto(data) == count:
                return memoryview(data)
        raise EOFError

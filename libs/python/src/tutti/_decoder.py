"""From payloads to values. Whatever the bytes, the outcome is a value or one of Tutti's errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import msgpack

from . import _arrays, _payload
from ._errors import InvalidValue, LimitExceeded, breach, expect, revive
from ._payload import EPOCH, MAX_DEPTH, MILLISECOND, Payload
from ._values import Handle, Map, RegExp

#: Data this short can neither claim much memory nor nest deeply, so it takes the quick way through `unpackb`.
MAX_SHORT_BYTES = 64

#: Has `msgpack` make a `datetime` of the one extension that it keeps from the hook.
_TIMESTAMPS_AS_DATES = 3


def decode(payload: Payload) -> Any:
    """Raises `InvalidValue` for bytes that are no value or one that Python cannot hold, or `LimitExceeded`."""
    try:
        return _Decoder(payload.attachments).value(payload.data)
    except (RecursionError, msgpack.StackError):
        message = f"A value is nested too deeply: a Python worker is sure to take {MAX_DEPTH} levels. Make it flatter."
        raise LimitExceeded(message, limit="depth") from None
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise breach(f"a value, and got {str(error) or type(error).__name__}") from None


def _is_list_of(payload: Any, *types: type) -> bool:
    return type(payload) is list and tuple(map(type, payload[: len(types)])) == types


def _hashable(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_hashable, value))
    return frozenset(value) if isinstance(value, set) else value


def _collection(code: int, items: Any) -> Any:
    expect(type(items) is list, "an array as a Map or a Set")
    try:
        if code == _payload.SET:
            return set(map(_hashable, items))
        return Map(zip(map(_hashable, items[::2]), items[1::2]))
    except TypeError as error:
        message = f"A key of a Map or a member of a Set has no counterpart in Python ({error}). Send an array instead."
        raise InvalidValue(message) from None


def _date(millis: Any) -> Any:
    expect(type(millis) in (int, float), "a number as a Date")
    try:
        return EPOCH + millis * MILLISECOND
    except (ValueError, OverflowError):
        raise InvalidValue("A Date is invalid, or not in Python's years 1 to 9999. Send it as a number.") from None


class _Decoder:
    def __init__(self, attachments: Sequence[Any]) -> None:
        self._attachments = attachments
        self._depth = 0

    def value(self, data: bytes | memoryview) -> Any:
        hooks = {"ext_hook": self._extension, "object_hook": _arrays.from_fields, "timestamp": _TIMESTAMPS_AS_DATES}
        if len(data) <= MAX_SHORT_BYTES:
            return msgpack.unpackb(data, **hooks)
        # `unpackb` takes 40 KB of the C stack, which nested extensions would overflow. An `Unpacker` is on the heap.
        unpacker = msgpack.Unpacker(max_buffer_size=len(data), **hooks)
        # An array gets the room that it claims before its elements are read, so a dry run shows that they are there.
        unpacker.feed(data)
        unpacker.skip()
        expect(unpacker.tell() == len(data), "one value")
        unpacker.feed(data)
        return unpacker.unpack()

    def _extension(self, code: int, data: bytes) -> Any:
        if code == _payload.UNDEFINED:
            return None
        if code == _payload.BIGINT:
            return int(data, 16)
        if code == _payload.UTF16:
            return data.decode("utf-16-le", "surrogatepass")
        if code == _payload.BINARY:
            expect(len(data) > 0, "a kind of binary data")
            return _arrays.from_binary(data[0], memoryview(data)[1:])
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise RecursionError
        payload = self.value(data)
        self._depth -= 1
        return self._structured(code, payload)

    def _structured(self, code: int, payload: Any) -> Any:
        if code == _payload.ATTACHED_BINARY:
            expect(_is_list_of(payload, int, int, int, int), "a kind, an attachment and a range of bytes")
            kind, position, offset, length = payload[:4]
            memory = self._attached(position, memoryview)
            expect(0 <= offset <= offset + length <= len(memory), "a range of bytes within its attachment")
            return _arrays.from_binary(kind, memory[offset : offset + length])
        if code == _payload.HANDLE:
            return self._attached(payload, Handle)
        if code in (_payload.MAP, _payload.SET):
            return _collection(code, payload)
        if code == _payload.DATE:
            return _date(payload)
        if code == _payload.REGEXP:
            expect(_is_list_of(payload, str, str), "a source and flags as a RegExp")
            return RegExp(*payload[:2])
        if code == _payload.ERROR:
            expect(_is_list_of(payload, str, str, str, dict), "three strings and a map as an error")
            return revive(*payload[:4])
        expect(code == _payload.DICTIONARY, "a known extension")
        return payload

    def _attached(self, position: Any, kind: type) -> Any:
        is_there = type(position) is int and 0 <= position < len(self._attachments)
        expect(is_there and isinstance(self._attachments[position], kind), "the position of an attachment of its kind")
        return self._attachments[position]

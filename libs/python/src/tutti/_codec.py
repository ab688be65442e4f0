"""Values as MessagePack with Tutti's extensions. Large binary data and handles lie beside it, as attachments."""

from __future__ import annotations

import array
import datetime
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Union

import msgpack

from . import _arrays, _errors
from ._values import Handle, Map, RegExp

UNDEFINED, BIGINT, UTF16, MAP, SET, DATE, REGEXP, ERROR, DICTIONARY, BINARY, ATTACHED_BINARY, HANDLE = range(12)

#: Smaller binary data is cheaper to copy into the value than to send beside it.
MIN_ATTACHED_BYTES = 4096

#: Each level takes up to three of the thousand frames that Python allows.
MAX_DEPTH = 250

_PLAIN = frozenset([int, float, str, bool, type(None)])
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_MILLISECOND = datetime.timedelta(milliseconds=1)

Attachment = Union[memoryview, Handle]


class Parcel(NamedTuple):
    """An encoded value."""

    data: bytes | memoryview
    attachments: Sequence[Attachment] = ()

    @property
    def size(self) -> int:
        return len(self.data) + sum(len(it) for it in self.attachments if isinstance(it, memoryview))


def encode(value: Any, root: str) -> Parcel:
    """Raises `Unserializable` or `LimitExceeded`, with a path that begins with `root`."""
    try:
        try:
            return _Encoder(_PLAIN).parcel(value)
        except UnicodeEncodeError:
            return _Encoder(_PLAIN - {str}).parcel(value)
    except _Refusal as refusal:
        path = root + "".join(reversed(refusal.steps))
        message = f"{path} is {refusal.what}, which cannot be sent. {refusal.cure}"
        raise _errors.Unserializable(message, path=path) from None
    except RecursionError:
        message = f"{root} is nested too deeply: a Python worker sends {MAX_DEPTH} levels. Make it flatter."
        raise _errors.LimitExceeded(message, limit="depth") from None


def decode(parcel: Parcel) -> Any:
    """Raises `InvalidValue` for a value that Python cannot hold."""
    try:
        return _Decoder(parcel.attachments).value(parcel.data)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise _errors.InvalidValue(f"A value has no counterpart in Python: {error}.") from None


class _Refusal(Exception):
    """Gathers the path to the value at fault as the stack unwinds."""

    def __init__(self, what: str, cure: str = "Send plain data.") -> None:
        self.what = what
        self.cure = cure
        self.steps: list[str] = []


def _pack(value: Any) -> bytes:
    # The hook is called for an integer that needs more than 64 bits.
    packed: bytes = msgpack.packb(value, default=lambda number: msgpack.ExtType(BIGINT, b"%x" % number))
    return packed


def _extension(code: int, payload: Any) -> Any:
    return msgpack.ExtType(code, _pack(payload))


def _step(key: Any) -> str:
    if isinstance(key, str):
        return f".{key}" if key.isidentifier() else f"[{json.dumps(key)}]"
    return f"[{key!r}]"


class _Encoder:
    """Rewrites a value into what `msgpack` packs by itself. A flat list or dict passes without a loop in Python."""

    def __init__(self, plain: frozenset[type]) -> None:
        self._plain = plain
        self._attachments: list[Attachment] = []
        self._ancestors: set[int] = set()

    def parcel(self, value: Any) -> Parcel:
        return Parcel(_pack(self._value(value)), self._attachments)

    def _value(self, value: Any) -> Any:
        kind = type(value)
        if kind in self._plain:
            return value
        if kind is list and self._plain.issuperset(map(type, value)):
            return value
        if id(value) in self._ancestors:
            raise _Refusal("a cycle")
        if len(self._ancestors) >= MAX_DEPTH:
            raise RecursionError
        self._ancestors.add(id(value))
        try:
            return self._mapping(value) if kind is dict else self._other(value)
        finally:
            self._ancestors.remove(id(value))

    def _each(self, items: Iterable[Any], keys: Iterable[Any] | None = None) -> list[Any]:
        done: list[Any] = []
        try:
            for item in items:
                done.append(item if type(item) in self._plain else self._value(item))
        except _Refusal as refusal:
            refusal.steps.append(_step(len(done) if keys is None else list(keys)[len(done)]))
            raise
        return done

    def _mapping(self, fields: Mapping[Any, Any]) -> Any:
        is_object = not isinstance(fields, Map) and all(isinstance(key, str) for key in fields)
        is_flat = str in self._plain and self._plain.issuperset(map(type, fields.values()))
        if is_object and is_flat and type(fields) is dict:
            return fields
        pairs = zip(self._each(fields, fields), self._each(fields.values(), fields))
        return dict(pairs) if is_object else _extension(MAP, [part for pair in pairs for part in pair])

    def _other(self, value: Any) -> Any:
        if isinstance(value, RegExp):
            return _extension(REGEXP, self._each(value))
        if isinstance(value, (list, tuple, range)):
            return self._each(value)
        if isinstance(value, str):
            return self._text(value)
        if isinstance(value, (int, float)):
            return value
        if isinstance(value, (bytes, bytearray, memoryview)):
            view = memoryview(value)
            return self._binary(_arrays.UINT8, view.cast("B") if view.c_contiguous else memoryview(bytes(view)))
        if isinstance(value, Handle):
            return _extension(HANDLE, self._attach(value))
        if isinstance(value, Mapping):
            return self._mapping(value)
        if isinstance(value, (set, frozenset)):
            return _extension(SET, self._each(value))
        if isinstance(value, datetime.datetime):
            return _extension(DATE, ((value if value.tzinfo else value.astimezone()) - _EPOCH) // _MILLISECOND)
        if isinstance(value, datetime.date):
            return _extension(DATE, (value - _EPOCH.date()) // _MILLISECOND)
        if isinstance(value, BaseException):
            return self._error(value)
        return self._array(value)

    def _array(self, value: Any) -> Any:
        numpy = sys.modules.get("numpy")
        if numpy and isinstance(value, numpy.ma.MaskedArray if "numpy.ma" in sys.modules else ()):
            raise _Refusal("a masked array", "Send its `filled()`, and its mask beside it.")
        is_numpy = numpy is not None and isinstance(value, (numpy.ndarray, numpy.generic))
        if not is_numpy and not isinstance(value, array.array):
            if hasattr(value, "__next__") or hasattr(value, "__anext__"):
                raise _Refusal("an iterator", "Run the task with Task.stream, or return a list.")
            raise _Refusal(f"an instance of {type(value).__name__}")
        dimensions = value.ndim if is_numpy else 1
        if dimensions == 0 and value.dtype.kind == "M":
            return self._value(value.astype("datetime64[ms]").item())
        if dimensions == 0 and value.dtype.kind in "biufUSO" and value.dtype.char != "g":
            return self._value(value.item())
        binary = _arrays.to_binary(value) if dimensions > 0 else None
        if binary is None:
            what = value.dtype if is_numpy else "characters"
            raise _Refusal(f"an array of {what}", "Convert it with `astype` or `tolist`.")
        data = self._binary(*binary)
        return data if dimensions == 1 else {"data": data, "shape": value.shape}

    def _binary(self, kind: int, data: memoryview) -> Any:
        if len(data) >= MIN_ATTACHED_BYTES:
            return _extension(ATTACHED_BINARY, [kind, self._attach(data), 0, len(data)])
        return data if kind == _arrays.UINT8 else msgpack.ExtType(BINARY, bytes([kind]) + data)

    def _text(self, text: str) -> Any:
        try:
            text.encode()
        except UnicodeEncodeError:
            return msgpack.ExtType(UTF16, text.encode("utf-16-le", "surrogatepass"))
        return text

    def _error(self, error: BaseException) -> Any:
        """A crash gets through less the fields that cannot be sent. A declared error is of no use without them."""
        *texts, fields = _errors.describe(error)
        sendable = {}
        for key, value in fields.items():
            attached = len(self._attachments)
            try:
                sendable[key] = self._each([value], [key])[0]
            except (_Refusal, RecursionError):
                if isinstance(error, _errors.Error):
                    raise
                del self._attachments[attached:]
        return _extension(ERROR, [*self._each(texts), sendable])

    def _attach(self, attachment: Attachment) -> int:
        self._attachments.append(attachment)
        return len(self._attachments) - 1


def _hashable(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_hashable, value))
    return frozenset(value) if isinstance(value, set) else value


class _Decoder:
    def __init__(self, attachments: Sequence[Any]) -> None:
        self._attachments = attachments

    def value(self, data: bytes | memoryview) -> Any:
        return msgpack.unpackb(data, ext_hook=self._extension, object_hook=_arrays.from_fields)

    def _extension(self, code: int, data: bytes) -> Any:
        if code == UNDEFINED:
            return None
        if code == BIGINT:
            return int(data, 16)
        if code == UTF16:
            return data.decode("utf-16-le", "surrogatepass")
        if code == BINARY:
            return _arrays.from_binary(data[0], memoryview(data)[1:])
        payload = self.value(data)
        if code == ATTACHED_BINARY:
            kind, attachment, offset, length = payload
            return _arrays.from_binary(kind, self._attachments[attachment][offset : offset + length])
        if code == HANDLE:
            return self._attachments[payload]
        if code == MAP:
            return Map(zip(map(_hashable, payload[::2]), payload[1::2]))
        if code == SET:
            return set(map(_hashable, payload))
        if code == DATE:
            return _EPOCH + payload * _MILLISECOND
        if code == REGEXP:
            return RegExp(*payload)
        if code == ERROR:
            return _errors.revive(*payload)
        if code == DICTIONARY:
            return payload
        raise ValueError(f"extension {code} is unknown")

"""Spans of the trace in which the running task was called."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator
from contextvars import ContextVar

from ._calls import current

_enclosing: ContextVar[str | None] = ContextVar("tutti.span", default=None)


@contextlib.contextmanager
def span(name: str, **attributes: str | float | bool) -> Iterator[None]:
    """Records the block as a span, which the caller's exporter gets. Outside a task it does nothing."""
    record: dict[str, object] = {"name": str(name), "id": os.urandom(8).hex(), "attributes": attributes}
    if _enclosing.get() is not None:
        record["parent"] = _enclosing.get()
    token = _enclosing.set(str(record["id"]))
    record["began"] = time.time() * 1000
    try:
        yield
    except Exception as error:
        record["error"] = f"{type(error).__name__}: {error}"
        raise
    finally:
        _enclosing.reset(token)
        if current.get() is not None:
            # Late, so that `import tutti` works without msgpack.
            from ._requests import tell

            tell("span.record", {**record, "ended": time.time() * 1000}, "span")

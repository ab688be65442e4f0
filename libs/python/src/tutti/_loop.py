"""The one event loop of async tasks. It has a thread of its own, and starts with the first of them."""

from __future__ import annotations

import queue
import threading
import types
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any, Callable

from ._calls import Call, current

if TYPE_CHECKING:
    import asyncio

Coroutine = types.CoroutineType

_THREAD_NAME = "tutti-async"

_lock = threading.Lock()
_loop: asyncio.AbstractEventLoop | None = None

#: A loop holds its tasks only weakly.
_tasks: set[asyncio.Task[None]] = set()


def is_current() -> bool:
    return threading.current_thread().name == _THREAD_NAME


def start(call: Call, work: Awaitable[Any], finish: Callable[[Any, BaseException | None], object]) -> None:
    """Awaits the work on the loop, and calls `finish` there with its result or its exception."""
    import asyncio

    loop = _running_loop()

    async def serve() -> None:
        current.set(call)
        task = asyncio.current_task()
        assert task
        # This runs when the work first waits, so work that computes without waiting keeps its worker.
        loop.call_soon(call.free)
        try:
            with call.on_stop(lambda: loop.call_soon_threadsafe(task.cancel)):
                result = await work
        except asyncio.CancelledError as error:
            finish(None, call.interruption() if call.is_stopped else error)
        except BaseException as error:
            finish(None, error)
        else:
            finish(result, None)

    def begin() -> None:
        task = loop.create_task(serve())
        _tasks.add(task)
        task.add_done_callback(_tasks.discard)

    loop.call_soon_threadsafe(begin)


def block_on(call: Call, work: Awaitable[Any]) -> Any:
    """Awaits the work from another thread."""
    outcomes: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
    start(call, work, lambda result, error: outcomes.put((result, error)))
    result, error = outcomes.get()
    if error is not None:
        raise error
    return result


def _running_loop() -> asyncio.AbstractEventLoop:
    import asyncio

    global _loop
    with _lock:
        if _loop is None:
            _loop = asyncio.new_event_loop()
            threading.Thread(target=_loop.run_forever, name=_THREAD_NAME, daemon=True).start()
        return _loop

"""The Python side of the tests. declared.ts is the other."""

from __future__ import annotations

import array
import asyncio
import atexit
import ctypes
import dataclasses
import datetime
import os
import pathlib
import sys
import threading
import time
from collections.abc import AsyncIterator, Iterator
from typing import Any

import tutti


class Odd(tutti.Error):
    pass


@dataclasses.dataclass
class Shortfall(tutti.Error):
    missing: int


@dataclasses.dataclass(frozen=True)
class Untagged(tutti.Error, LookupError):
    tag: str


class Unreachable(tutti.Error, ConnectionError):
    pass


class Rejected(Exception):
    def __init__(self) -> None:
        super().__init__("no entry")
        self.name, self.message, self.stack, self.code = "Ann", {"a": 1}, [1], 403


@tutti.task("reject")
def reject() -> None:
    raise Rejected


@tutti.task("echo")
def echo(value: Any) -> Any:
    return value


@tutti.task("evaluate")
def evaluate(job: dict[str, Any]) -> Any:
    """Lets a test say in one line what Python does with `x`."""
    scope = {"x": job.get("x"), "array": array, "datetime": datetime, "os": os, "sys": sys, "tutti": tutti}
    if "np." in job["code"]:
        scope["np"] = __import__("numpy")
    return eval(job["code"], scope)


@tutti.task("half")
def half(number: int) -> int:
    if number < 0:
        raise ValueError(f"{number} is negative")
    if number % 2:
        raise Odd("it has no half", number=number)
    return number // 2


@tutti.task("half-later")
async def half_later(number: int) -> int:
    await asyncio.sleep(0)
    return half(number)


@tutti.task("withdraw")
def withdraw(amount: int) -> None:
    raise Shortfall(amount)


@tutti.task("inverse")
def inverse(number: int) -> float:
    return 1 / number


@tutti.task("add")
def add(pair: list[int]) -> int:
    return pair[0] + pair[1]


@tutti.task("whereabouts")
def whereabouts() -> dict[str, Any]:
    return {"worker": tutti.worker_id(), "isMain": threading.current_thread() is threading.main_thread()}


@tutti.task("language")
def language() -> str:
    return "python"


@tutti.task("zeros")
def zeros(length: int) -> bytes:
    return bytes(length)


@tutti.task("lock-at")
def lock_at(number: int) -> Any:
    return {"rows": [0, threading.Lock()]} if number == 3 else number


@tutti.task("cycle")
def cycle() -> Any:
    loop: dict[str, Any] = {}
    loop["next"] = [loop]
    return loop


@tutti.task("count")
def count(job: dict[str, Any]) -> Iterator[int]:
    number = 0
    try:
        for number in range(job["end"]):
            yield number
        if job.get("fails"):
            raise Odd(number=number)
    finally:
        if "ended" in job:
            job["ended"].put(number)


@tutti.task("count-later")
async def count_later(job: dict[str, Any]) -> AsyncIterator[int]:
    number = 0
    try:
        for number in range(job["end"]):
            yield number
        if job.get("fails"):
            raise Odd(number=number)
    finally:
        if "ended" in job:
            await job["ended"].put_async(number)


@tutti.task("double-all")
def double_all(channels: list[tutti.Channel[int]]) -> None:
    source, sink = channels
    for item in source:
        sink.put(2 * item)
    sink.close()


@tutti.task("double-all-later")
async def double_all_later(channels: list[tutti.Channel[int]]) -> None:
    source, sink = channels
    async for item in source:
        await sink.put_async(2 * item)
    await sink.close_async()


@tutti.task("take")
def take(channels: list[tutti.Channel[Any]]) -> Any:
    source, events = channels
    events.put("waiting")
    try:
        return source.take()
    except tutti.Interrupted:
        events.put("interrupted")
        raise


@tutti.task("take-later")
async def take_later(channels: list[tutti.Channel[Any]]) -> Any:
    source, events = channels
    await events.put_async("waiting")
    try:
        return await source.take_async()
    except asyncio.CancelledError:
        await events.put_async("interrupted")
        raise


@tutti.task("take-impatiently")
async def take_impatiently(source: tutti.Channel[int]) -> list[int]:
    """Its patience follows the time that a take needs, so that many are cancelled just as they end."""
    items: list[int] = []
    patience = 0.0001
    while True:
        try:
            items.append(await asyncio.wait_for(source.take_async(), patience))
            patience /= 2
        except asyncio.TimeoutError:
            patience *= 2
        except tutti.ChannelClosed:
            return items


@tutti.task("spin")
def spin(job: dict[str, Any]) -> None:
    """Computes, as far as Tutti can tell, until it is stopped or a file appears."""
    folder = pathlib.Path(job["folder"])
    (folder / "started").touch()
    while not (folder / "go").exists() and not (job.get("heeds") and tutti.stopped()):
        time.sleep(0.002)
    (folder / "ended").touch()


@tutti.task("fibonacci")
def fibonacci(number: int) -> Any:
    return number if number < 2 else tutti.call("fibonacci", number - 1) + tutti.call("fibonacci", number - 2)


@tutti.task("try-call")
def try_call(job: dict[str, Any]) -> Any:
    try:
        return tutti.call(job["name"], job.get("x"))
    except Odd as odd:
        return f"odd: {odd.number}"
    except tutti.TaskCrashed as crash:
        return f"crashed: {crash.cause}"


@tutti.task("block-the-loop")
async def block_the_loop() -> Any:
    return tutti.call("echo")


@tutti.task("shout")
def shout() -> int:
    print("from print")
    print("from stderr", file=sys.stderr)
    libc = ctypes.CDLL(None)
    libc.puts(b"from C")
    libc.fflush(None)
    return 1


@tutti.task("segfault")
def segfault(marker: str | None) -> str:
    if marker is None or not os.path.exists(marker):
        if marker is not None:
            pathlib.Path(marker).touch()
        ctypes.string_at(0)
    return "survived"


@tutti.task("touch-at-exit")
def touch_at_exit(path: str) -> None:
    atexit.register(pathlib.Path(path).touch)


@tutti.actor("account")
class Account:
    def __init__(self, opening: dict[str, Any] | str) -> None:
        opening = {"balance": len(opening)} if isinstance(opening, str) else opening
        self._balance: int = opening["balance"]
        self._events: tutti.Channel[str] | None = opening.get("events")
        if self._balance < 0:
            raise ValueError("no debts")

    def __enter__(self) -> None:
        if self._events:
            self._events.put("opened")

    def __exit__(self, *_: object) -> None:
        if self._events:
            self._events.put("closed")

    def balance(self) -> int:
        return self._balance

    async def deposit(self, amount: int) -> int:
        before = self._balance
        await asyncio.sleep(0)
        self._balance = before + amount
        return self._balance

    def withdraw(self, amount: int) -> None:
        if amount > self._balance:
            raise Shortfall(amount - self._balance)
        self._balance -= amount

    def ask_back(self, actor: tutti.Actor) -> Any:
        return actor.ask("balance")

    def audit(self) -> None:
        raise KeyError("ledger")


@tutti.task("devices")
def devices() -> list[Any]:
    return [tutti.worker_id(), tutti.gpus(), os.environ.get("CUDA_VISIBLE_DEVICES")]

"""Dask distributed: a scheduler and two single-threaded worker processes on loopback.

distributed.utils.get_ip() probes an outside address by default. In 2026.8.0 only inproc:// and wildcard listeners reach
that default; with host="127.0.0.1" over TCP it is given the scheduler's own address. Read its source again before
allowing another version, and keep processes=True.
"""

import asyncio
import os
import sys
import time
from collections.abc import Awaitable, Callable

import distributed
import numpy as np
from distributed import Client

CHECKED_VERSION = "2026.8.0"
SCALE = float(os.environ["BENCH_SCALE"])
# Each actor call in flight holds a connection, so 1,000 would run out of them.
ASKS_IN_FLIGHT = 50

now = time.perf_counter


def scaled(amount: float) -> int:
    return max(1, round(amount * SCALE))


def noop() -> int:
    return 0


def square(x: int | np.ndarray) -> int | np.ndarray:
    return x * x


class Counter:
    count = 0

    def increment(self) -> int:
        self.count += 1
        return self.count


async def drain(name: str) -> int:
    queue, taken = await distributed.Queue(name), 0
    while await queue.get(timeout=30) >= 0:
        taken += 1
    return taken


async def drive(call: Callable[[], Awaitable[object]], lanes: int) -> tuple[int, float]:
    """Calls for a second. Gives the number of calls and the seconds."""
    calls, started = 0, now()

    async def lane() -> None:
        nonlocal calls
        while calls == 0 or now() - started < SCALE:
            calls += 1
            await call()

    await asyncio.gather(*(lane() for _ in range(lanes)))
    return calls, now() - started


async def round_trip(client: Client) -> float:
    async def ping() -> None:
        assert await client.submit(noop, pure=False) == 0

    count, seconds = await drive(ping, 1)
    return 1e6 * seconds / count


async def calls(client: Client) -> float:
    count, started = scaled(1000), now()
    assert await client.gather([client.submit(noop, pure=False) for _ in range(count)]) == [0] * count
    return count / (now() - started)


async def map_each(client: Client) -> float:
    items, started = list(range(scaled(1000))), now()
    assert await client.gather(client.map(square, items, pure=False)) == [x * x for x in items]
    return len(items) / (now() - started)


async def sliced(client: Client) -> float:
    """On NumPy slices: plain lists take minutes."""
    items, rates = np.arange(scaled(1e6)), []
    for count in (4, 20):
        started = now()
        squares = np.concatenate(await client.gather(client.map(square, np.array_split(items, count), pure=False)))
        rates.append(len(items) / (now() - started))
        assert (squares == items * items).all()
    return max(rates)


async def actor(client: Client) -> float:
    counter = await client.submit(Counter, actor=True, pure=False)
    asks, seconds = await drive(counter.increment, ASKS_IN_FLIGHT)
    assert await counter.increment() == asks + 1
    return asks / seconds


async def channel(client: Client) -> float:
    queue = await distributed.Queue(maxsize=1024)
    taken = client.submit(drain, queue.name)
    puts, seconds = await drive(lambda: queue.put(1), 1)
    await queue.put(-1)
    assert await taken == puts
    return puts / seconds


async def bulk(client: Client) -> float:
    values, started = np.ones(scaled(64) * 125_000), now()
    assert await client.submit(np.sum, await client.scatter(values, direct=True, hash=False)) == len(values)
    return scaled(64) / (now() - started)


WORKLOADS = {
    "round-trip": round_trip,
    "calls": calls,
    "map": map_each,
    "sliced": sliced,
    "actor": actor,
    "channel": channel,
    "bulk": bulk,
}


Measure = Callable[[Client, str], Awaitable[float]]


async def measure(client: Client, workload: str) -> float:
    if workload == "start":
        assert await client.submit(noop) == 0
        return time.time() * 1000 - float(os.environ["BENCH_STARTED"])
    await WORKLOADS[workload](client)
    return await WORKLOADS[workload](client)


async def on_cluster(measuring: Measure, workload: str, threads: int) -> float:
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=threads,
        processes=True,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address=None,
        asynchronous=True,
    )
    async with cluster, Client(cluster, asynchronous=True) as client:
        await client.wait_for_workers(2)
        return await measuring(client, workload)


def run(measuring: Measure, threads: int = 1) -> None:
    if distributed.__version__ != CHECKED_VERSION:
        sys.exit(f"This needs distributed {CHECKED_VERSION}. See the note at the top of {__file__}.")
    print("figure", asyncio.run(on_cluster(measuring, sys.argv[-1], threads)))


if __name__ == "__main__":
    run(measure)

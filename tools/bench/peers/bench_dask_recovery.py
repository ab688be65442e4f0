"""The map of programs/recovery.ts, on the cluster of bench_dask.py, with as many items at once as Tutti runs."""

import asyncio
import os
import signal
import time

from bench_dask import run, scaled
from distributed import Client

ITEMS = 640
ITEM_SECONDS = max(200, scaled(1000)) / 1000
# Each thread of a worker holds one waiting item.
THREADS = 64


def late_square(n: int) -> int:
    time.sleep(ITEM_SECONDS)
    return n * n


async def measure(client: Client, workload: str) -> float:
    await client.submit(late_square, 0, pure=False)
    pids = list((await client.run(os.getpid)).values())
    started = time.perf_counter()
    futures = client.map(late_square, range(ITEMS), pure=False)
    if workload == "killed":
        await asyncio.sleep(2.5 * ITEM_SECONDS)
        assert not all(future.done() for future in futures)
        os.kill(pids[0], signal.SIGKILL)
    assert await client.gather(futures) == [n * n for n in range(ITEMS)]
    return time.perf_counter() - started


if __name__ == "__main__":
    run(measure, THREADS)

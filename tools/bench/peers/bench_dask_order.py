"""The urgent call of programs/order.ts, on the cluster of bench_dask.py."""

import asyncio
import statistics
import time

from bench_dask import run, scaled
from distributed import Client

BACKLOG = max(500, scaled(10_000))
CALL_SECONDS = 0.02
TRIES = 9


def block(seconds: float) -> float:
    began = time.monotonic()
    time.sleep(seconds)
    return began


async def measure(client: Client, workload: str) -> float:
    backlog = client.map(block, [CALL_SECONDS] * BACKLOG, pure=False)
    while sum(future.done() for future in backlog) < 20:
        await asyncio.sleep(0.1)
    waits = []
    for turn in range(TRIES):
        asked = time.monotonic()
        waits.append((asked, await client.submit(block, 0, priority=1, pure=False)))
        await asyncio.sleep(3 * CALL_SECONDS + 0.002 * turn)
    starts = await client.gather([future for future in backlog if future.done()])
    assert len(starts) < BACKLOG
    await client.cancel(backlog)
    if workload == "urgent":
        return 1000 * statistics.median(began - asked for asked, began in waits)
    return statistics.median(sum(asked < at < began for at in starts) for asked, began in waits)


if __name__ == "__main__":
    run(measure)

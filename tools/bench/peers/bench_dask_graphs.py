"""The graphs of programs/pipelines.ts, on the cluster of bench_dask.py."""

import math

import numpy as np
from bench_dask import now, run, scaled
from distributed import Client

CHAINS = 4
STAGES = 8
LENGTH = scaled(12_500_000)

# Dask needs minutes for 65,536 leaves. Its time for each does not fall as the tree grows, so this one's is multiplied.
LEAVES = 2 ** round(math.log2(scaled(65_536)))
MEASURED_LEAVES = min(LEAVES, 4096)


def first(length: int) -> np.ndarray:
    return np.ones(length)


def add(left: int | np.ndarray, right: int) -> int | np.ndarray:
    return left + right


def last(numbers: np.ndarray) -> float:
    return float(numbers[-1])


async def chains(client: Client, length: int = LENGTH) -> float:
    began = now()
    kept, ends = [], []
    for _ in range(CHAINS):
        kept.append(client.submit(first, length, pure=False))
        for _ in range(1, STAGES):
            kept.append(client.submit(add, kept[-1], 1, pure=False))
        ends.append(client.submit(last, kept[-1]))
    assert await client.gather(ends) == [STAGES] * CHAINS
    return now() - began


async def moved(client: Client) -> float:
    await chains(client)
    received = await client.run(lambda dask_worker: sum(it["total"] for it in dask_worker.transfer_incoming_log))
    return 100 * sum(received.values()) / (CHAINS * STAGES * 8 * LENGTH)


async def tree(client: Client, leaves: int) -> float:
    began = now()
    level = client.map(int, range(leaves), pure=False)
    while len(level) > 1:
        level = client.map(add, level[::2], level[1::2], pure=False)
    assert await level[0] == leaves * (leaves - 1) // 2
    return now() - began


async def measure(client: Client, workload: str) -> float:
    if workload == "tree":
        await tree(client, 64)
        return await tree(client, MEASURED_LEAVES) * LEAVES / MEASURED_LEAVES
    await chains(client, 100)
    return await (moved(client) if workload == "moved" else chains(client))


if __name__ == "__main__":
    run(measure)

"""pandas, in one thread, on the table benchmarks. The data is that of programs/tableData.ts."""

import os
import sys
import tempfile
import time

import numpy as np
import pandas as pd

SCALE = float(os.environ.get("BENCH_SCALE", "1"))
ROWS = round(5e6 * SCALE)
RIGHT_ROWS = round(1e5 * SCALE)


def csv() -> float:
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        file.write("id,city,count,price\n")
        file.writelines(f"{i},city{i * 7 % 1000},{i % 97},{i * 7919 % 100_003 / 100:.2f}\n" for i in range(ROWS))
        file.flush()
        started = time.perf_counter()
        summary = pd.read_csv(file.name).groupby("city").agg(total=("price", "sum"), mean=("count", "mean"))
        elapsed = time.perf_counter() - started
    assert np.isclose(summary["total"].sum(), (np.arange(ROWS) * 7919 % 100_003).sum() / 100)
    return ROWS / elapsed


def join() -> float:
    spread = np.arange(ROWS) * 7919
    left = pd.DataFrame({"key": (spread % RIGHT_ROWS).astype(float), "price": spread % 100_003 / 100})
    names = [f"item{row}" for row in range(RIGHT_ROWS)]
    right = pd.DataFrame({"key": np.arange(RIGHT_ROWS, dtype=float), "weight": 2.0, "name": names})
    started = time.perf_counter()
    joined = left.merge(right, on="key")
    elapsed = time.perf_counter() - started
    assert joined["weight"].sum() == 2 * ROWS
    return ROWS / elapsed


if __name__ == "__main__":
    print("figure", {"csv": csv, "join": join}[sys.argv[-1]]())

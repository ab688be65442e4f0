"""NumPy's side of npy.long.test.ts: `write FOLDER` makes files and says what they hold, and `check FOLDER` reads ours."""

import io
import itertools
import json
import sys
from pathlib import Path

import numpy as np

CODES = ["f8", "f4", "f2", "i8", "u8", "i4", "u4", "i2", "u2", "i1", "u1", "b1"]
SHAPES = [(), (0,), (0, 3), (1,), (7,), (7, 1), (1, 7), (2, 5), (5, 3, 2), (4, 2, 3, 2)]

# These span several of the reader's blocks, with long columns and with short ones.
LARGE_SHAPES = [(300_001, 2), (5, 60_001)]


def sample(code, shape):
    """Seeded numbers, with the dtype's extremes among them."""
    dtype, size = np.dtype(code), int(np.prod(shape))
    random = np.random.default_rng(size)
    if dtype.kind == "b":
        return random.integers(0, 2, size).astype(dtype).reshape(shape)
    if dtype.kind == "f":
        info = np.finfo(dtype)
        numbers = random.normal(0, 100, size).astype(dtype)
        extremes = [-0.0, np.nan, np.inf, -np.inf, info.max, info.tiny / 4]
    else:
        info = np.iinfo(dtype)
        numbers = random.integers(max(info.min, -(2**53)), min(info.max, 2**53), size, dtype=dtype)
        extremes = [info.min, info.max if dtype.itemsize < 8 else info.max - 2047]
    numbers[: len(extremes)] = np.array(extremes, dtype=dtype)[:size]
    return numbers.reshape(shape)


def samples():
    for code, byte_order, order in itertools.product(CODES, "<>", "CF"):
        yield sample(code, (5, 3)).astype(byte_order + code, order=order), (1, 0)
    for shape, order in itertools.product(SHAPES + LARGE_SHAPES, "CF"):
        yield sample("f8", shape).astype("f8", order=order), (1, 0)
    for version in [(2, 0), (3, 0)]:
        yield sample("i4", (5, 3)), version
    yield np.arange(2**16, dtype="u2").view("f2"), (1, 0)


def write(folder):
    cases = []
    for index, (array, version) in enumerate(samples()):
        with open(folder / f"{index}.npy", "wb") as file:
            np.lib.format.write_array(file, array, version)
        with np.errstate(invalid="ignore"):
            array.astype("<f8").tofile(folder / f"{index}.raw")
        about = f"{array.dtype.str} {array.shape}, Fortran: {np.isfortran(array)}, version {version}"
        cases.append({"name": str(index), "about": about, "code": array.dtype.str[1:], "shape": array.shape})

    np.save(folder / "complex.npy", np.ones(2, "c16"))
    np.save(folder / "text.npy", np.array(["a"]))
    np.save(folder / "dates.npy", np.array(["2020-01-01"], "M8[D]"))
    np.save(folder / "objects.npy", np.array([{}], object))
    np.save(folder / "fields.npy", np.zeros(2, [("x", "f8")]))
    np.save(folder / "no-columns.npy", np.zeros((2, 0)))
    np.save(folder / "long.npy", np.array([1, -(2**53) - 1], "i8"))
    np.save(folder / "unsigned.npy", np.array([2**64 - 1], "u8"))
    np.savez(folder / "archive.npz", np.ones(2))
    with open(folder / "two.npy", "wb") as file:
        np.save(file, np.ones(2))
        np.save(file, np.ones(2))
    return cases


def check(folder):
    """For each of our files, whether it has the numbers of its source, and the very bytes that NumPy would write."""
    verdicts = {}
    for path in folder.glob("*.ours"):
        ours, again = np.load(path), io.BytesIO()
        np.save(again, ours)
        with np.errstate(invalid="ignore"):
            is_equal = np.array_equal(ours, np.load(path.with_suffix(".npy")), equal_nan=True)
        verdicts[path.stem] = is_equal and again.getvalue() == path.read_bytes()
    return verdicts


print(json.dumps({"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))))

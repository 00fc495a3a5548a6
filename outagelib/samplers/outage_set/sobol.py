"""Scrambled Sobol points, and the split of a run into independent repeats.

SciPy supplies the sequence. The scramble applies a random triangular matrix and a random shift
to the binary digits, as `scipy.stats.qmc.Sobol` does. It is done here because a run needs
many short scrambles, and SciPy takes longer to set one up than we take to use it.
"""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from outagelib.numerics.logs import Floats

MOST_POINTS = 2**16  # in one repeat
_DIGITS = 52


@functools.lru_cache(maxsize=64)
def _directions(dimension: int, order: int) -> NDArray[np.uint64]:
    """Return the binary digits of the points that span the first 2**order: digit, axis, point."""
    from scipy.stats import qmc

    engine, points = qmc.Sobol(dimension, scramble=False), []
    engine.random(1)
    for k in range(order):
        points.append(engine.fast_forward(2**k - engine.num_generated).random(1)[0])
    whole = (np.reshape(points, (order, dimension)).T * 2**order).astype(np.uint64)
    return np.asarray(whole >> np.arange(order, dtype=np.uint64)[::-1, None, None] & np.uint64(1))


def points(rng: np.random.Generator, dimension: int, size: int, chunk: int) -> Iterator[Floats]:
    """Yield `size` points of one scramble as columns, `chunk` (a power of two) at a time.

    Each point is uniform on the open unit cube.
    """
    order = max((size - 1).bit_length(), 1)
    diagonal = np.uint64(1) << (_DIGITS - 1 - np.arange(order, dtype=np.uint64))[:, None, None]
    noise = rng.integers(2**_DIGITS, size=(order + 1, dimension, 1), dtype=np.uint64)
    columns = diagonal | noise[1:] & (diagonal - np.uint64(1))
    steps = np.bitwise_xor.reduce(columns * _directions(dimension, order), axis=0)

    inner = min(order, chunk.bit_length() - 1)
    block = np.empty((dimension, 2**inner), np.uint64)
    block[:, :1] = noise[0] | np.float64(1).view(np.uint64)  # the digits of a float in [1, 2)
    for k in range(inner):
        np.bitwise_xor(block[:, : 2**k], steps[:, k, None], out=block[:, 2**k : 2 ** (k + 1)])
    for start in range(0, size, chunk):
        used = [k for k in range(inner, order) if start >> k & 1]
        digits = block[:, : size - start] ^ np.bitwise_xor.reduce(steps[:, used], axis=1)[:, None]
        yield digits.view(np.float64) - (1 - 2.0 ** -(_DIGITS + 1))


def net_sizes(size: int) -> list[int]:
    """Return the lengths of the evenly spread runs, or nets, that `size` points consist of."""
    return [2**k for k in reversed(range(size.bit_length())) if size >> k & 1]

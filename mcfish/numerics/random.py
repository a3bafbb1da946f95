"""Random draws that are functions of seed, source, replicate, year and age alone.

The generator is Philox4x64-10 (Salmon et al. 2011), which enciphers a counter under a key. The
key is the seed and a hash of the source's name; the counter is the replicate, year and age.
There is no state, so neither the order of the draws nor the presence of other sources matters.
Every distribution is drawn by inverting one uniform number, which keeps scenarios paired.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from mcfish.numerics.arrays import Array, dense
from mcfish.numerics.interpreted import compiled_as
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lane_math import log_of_normal, minimum, polynomial
from mcfish.numerics.lanes import WIDTH, Implementation, Lanes, any_lane, load, sqrt, store, where

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)

# Wichura (1988), algorithm AS 241: numerator and denominator, highest power first.
# fmt: off
_CENTRE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)
_TAIL = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177,
     1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055,
     4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966,
     0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494,
     2.05319162663775882187, 1.0),
)
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386,
     0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358,
     5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531,
     0.59983220655588793769, 1.0),
)
# fmt: on


@dataclass(frozen=True)
class Draws:
    """The random numbers of a block of replicates. Arrays are (year, age, replicate)."""

    seed: int
    replicates: range
    attempts: tuple[int, ...] = ()
    """For each replicate, how many of its histories have been thrown away; by default none."""

    def uniform(self, source: str, years: range, ages: range) -> Array:
        """Uniform on the open interval (0, 1)."""
        out = self._first_attempt(source, years, ages)
        for attempt in set(self.attempts) - {0}:
            again = self._first_attempt(f"{source} attempt {attempt}", years, ages)
            np.copyto(out, again, where=np.equal(self.attempts, attempt))
        return out

    def _first_attempt(self, source: str, years: range, ages: range) -> Array:
        name = int.from_bytes(hashlib.sha256(source.encode()).digest()[:8], "little")
        out = np.empty((len(years), len(ages), len(self.replicates)))
        key = np.uint64(self.seed), np.uint64(name)
        _fill_uniform(key, years.start, ages.start, self.replicates.start, out)
        return out

    def normal(self, source: str, years: range, ages: range) -> Array:
        draws = self.uniform(source, years, ages)
        invert_normal(draws.reshape(-1))
        return draws

    def multinomial(
        self, source: str, years: range, ages: range, size: Array, expected: Array
    ) -> Array:
        """Each year, `size` (year, 1, replicate) fish over the ages in proportion to `expected`."""
        counts = self.uniform(source, years, ages)
        sizes = dense(np.broadcast_to(size, counts[:, :1].shape))
        _invert_multinomial(sizes, dense(np.broadcast_to(expected, counts.shape)), counts)
        return counts


@intrinsic
def _multiply_wide(_: object, a: types.Type, b: types.Type) -> Implementation:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@compiled_as(_multiply_wide)
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    return np.uint64(int(a) * int(b) >> 64)


@inline
def _philox(
    key: tuple[np.uint64, np.uint64], counter: tuple[np.uint64, ...]
) -> tuple[np.uint64, ...]:
    k0, k1 = key
    c0, c1, c2, c3 = counter
    for _ in range(10):
        high0, high1 = _high_product(_MULTIPLIERS[0], c0), _high_product(_MULTIPLIERS[1], c2)
        c0, c1, c2, c3 = (
            high1 ^ c1 ^ k0,
            _MULTIPLIERS[1] * c2,
            high0 ^ c3 ^ k1,
            _MULTIPLIERS[0] * c0,
        )
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0, c1, c2, c3


@kernel
def _fill_uniform(
    key: tuple[np.uint64, np.uint64], year: int, age: int, first: int, out: Array
) -> None:
    """One counter gives four words, which serve four neighbouring replicates."""
    count = out.shape[2]
    for y in range(out.shape[0]):
        for a in range(out.shape[1]):
            for four in range(first // 4, (first + count + 3) // 4):
                counter = np.uint64(four), np.uint64(year + y), np.uint64(age + a), np.uint64(0)
                words = _philox(key, counter)
                for k in range(4):
                    r = 4 * four + k - first
                    if 0 <= r < count:
                        out[y, a, r] = (np.int64(words[k] >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _rational(coefficients: tuple[tuple[float, ...], ...], x: Lanes) -> Lanes:
    return polynomial(coefficients[0], x) / polynomial(coefficients[1], x)


@kernel
def invert_normal(p: Array) -> None:
    """Replace probabilities by standard normal quantiles."""
    for start in range(0, p.size, WIDTH):
        u = load(p, start)
        q = u - 0.5
        r = sqrt(-log_of_normal(minimum(u, 1.0 - u)))
        tail = _rational(_TAIL, r - 1.6)
        if any_lane(r > 5.0):
            tail = where(r > 5.0, _rational(_FAR_TAIL, r - 5.0), tail)
        centre = q * _rational(_CENTRE, 0.180625 - q * q)
        store(p, start, where(abs(q) <= 0.425, centre, where(q < 0.0, -tail, tail)))


@step
def _binomial_quantile(u: float, n: float, p: float) -> float:
    """The least k with P(X <= k) >= u, for p <= 1/2."""
    # The chance of a count more than 8.5 standard deviations below the mean is under 2^-52.
    k = max(0.0, np.floor(n * p - 8.5 * math.sqrt(n * p * (1 - p))))
    log_ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    chance = math.exp(log_ways + k * math.log(p) + (n - k) * math.log1p(-p))
    odds, below = p / (1 - p), chance
    while below < u and k < n and (chance > 1e-18 or k < n * p):
        chance *= odds * (n - k) / (k + 1)
        below += chance
        k += 1
    return k


@kernel
def _invert_multinomial(size: Array, expected: Array, counts: Array) -> None:
    """Turn the uniform draws in `counts` into counts, oldest age first, by binomial shares."""
    for y in range(counts.shape[0]):
        for r in range(counts.shape[2]):
            left = np.floor(size[y, 0, r] + 0.5)
            for a in range(counts.shape[1] - 1, -1, -1):
                pool = 0.0
                for younger in range(a + 1):
                    pool += expected[y, younger, r]
                p, u = expected[y, a, r] / pool, counts[y, a, r]
                if not p > 0:
                    count = 0.0
                elif p >= 1:
                    count = left
                elif p <= 0.5:
                    count = _binomial_quantile(u, left, p)
                else:
                    count = left - _binomial_quantile(1 - u, left, 1 - p)
                counts[y, a, r] = count
                left -= count

"""Elementary functions of lanes. Calls to the C library would not vectorise."""

import math

from mcfish.numerics.interpreted import Number
from mcfish.numerics.jit import inline
from mcfish.numerics.lanes import (
    Lanes,
    Mask,
    bits_add,
    bits_and,
    bits_left,
    bits_right,
    fma,
    where,
)

# ln 2 in two parts, the first short enough that its product with an exponent is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding this leaves the nearest integer in the low bits
_ONE_BITS = 1023 << 52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022

# Coefficients, highest power first: (e^r - 1)/r in r, and (2 atanh(s)/s - 2)/s^2 in s^2.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_LOG_SERIES = tuple(2 / k for k in range(19, 1, -2))


@inline
def maximum(a: Lanes, b: Number) -> Lanes:
    """The larger value; `a` if either is NaN."""
    return where(a < b, b, a)


@inline
def minimum(a: Lanes, b: Number) -> Lanes:
    """The smaller value; `a` if either is NaN."""
    return where(a > b, b, a)


@inline
def finite(x: Lanes) -> Mask:
    return abs(x) < math.inf


@inline
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, with the coefficient of the highest power first."""
    value = fma(coefficients[0], x, coefficients[1])
    for k in range(2, len(coefficients)):
        value = fma(value, x, coefficients[k])
    return value


@inline
def _power_of_two(k: Lanes) -> Lanes:
    return bits_add(bits_left(k + _ROUNDER, 52), _ONE_BITS)


@inline
def exp(x: Lanes) -> Lanes:
    """e^x = 2^k e^r with |r| <= ln(2)/2."""
    x = minimum(maximum(x, -746.0), 710.0)
    k = fma(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    half = fma(k, 0.5, _ROUNDER) - _ROUNDER  # 2^k alone can leave the range of a double
    return fma(polynomial(_EXP_SERIES, r), r, 1.0) * _power_of_two(half) * _power_of_two(k - half)


@inline
def exprel(x: Lanes) -> Lanes:
    """(e^x - 1)/x, accurate at and near zero."""
    return where(abs(x) < 0.34, polynomial(_EXP_SERIES, x), (exp(x) - 1.0) / x)


@inline
def log_of_normal(x: Lanes) -> Lanes:
    """ln x = k ln 2 + ln m with m near 1, for positive, finite x above 2^-1022 only."""
    shifted = bits_add(x, _ONE_BITS - _SQRT_HALF_BITS)
    k = bits_add(bits_right(shifted, 52), (1023 + 52) << 52) - (2.0**52 + 1023)
    m = bits_add(bits_and(shifted, (1 << 52) - 1), _SQRT_HALF_BITS)
    s = (m - 1.0) / (m + 1.0)
    log_m = fma(s * s * s, polynomial(_LOG_SERIES, s * s), s + s)
    return fma(k, _LN2_HIGH, fma(k, _LN2_LOW, log_m))


@inline
def log(x: Lanes) -> Lanes:
    tiny = x < _SMALLEST_NORMAL
    value = log_of_normal(where(tiny, x * 2.0**54, x)) - where(tiny, 54 * math.log(2), 0.0)
    special = where(x == 0.0, -math.inf, where(x > 0.0, math.inf, math.nan))
    return where((x > 0.0) & (x < math.inf), value, special)

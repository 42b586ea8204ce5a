"""The operations that work entry by entry. To add one, put it in `ELEMENTWISE` under its name in a jaxpr."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxweb.compiler.machine import BYTES, UnsupportedError, Value

# ln 2 in two parts. The first is short enough that its product with a whole exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
# Near to the best polynomial of degree 11 for e^x, where |x| <= ln(2) / 2. It is Chebyshev's for (e^x - 1 - x) / x².
_EXP_TAYLOR = np.polynomial.Polynomial([1 / math.factorial(power) for power in range(2, 20)])
_EXP_TAIL = _EXP_TAYLOR.convert(kind=np.polynomial.Chebyshev, domain=(-0.35, 0.35)).truncate(10)
_EXP_SERIES = [1.0, 1.0, *_EXP_TAIL.convert(kind=np.polynomial.Polynomial).coef]
_ATANH_SERIES = [2 / (2 * power + 1) for power in range(1, 11)]
_ONE, _ROOT_OF_A_HALF = (int(np.float64(number).view(np.uint64)) for number in (1.0, math.sqrt(0.5)))


def where(condition: Value, yes: Value | float, no: Value | float) -> Value:
    return condition.machine.select(condition, yes, no)


def reinterpreted(x: Value, type_: str) -> Value:
    if BYTES[x.type] != BYTES[type_]:
        raise UnsupportedError("bitcast_convert_type to another size")
    return x.machine.cast("bitcast", x, type_)


def converted(x: Value, type_: str) -> Value:
    machine, is_signed = x.machine, x.type[0] == "i"
    if type_ == "bool":
        return x.differs(0)
    if x.type == "bool":
        return where(x, machine.value(1, type_), 0)
    if x.type[0] != "f":
        widening = "sext" if is_signed else "zext"
        if type_[0] == "f":
            return machine.cast("sitofp" if is_signed else "uitofp", x, type_)
        return machine.cast("trunc" if BYTES[type_] < BYTES[x.type] else widening, x, type_)
    if type_[0] == "f":
        return machine.cast("fpext" if type_ == "float64" else "fptrunc", x, type_)
    # As in XLA, a float that is out of range gives the nearest whole number, and NaN gives 0.
    limits, whole = np.iinfo(type_), machine.cast("fptosi" if type_[0] == "i" else "fptoui", x, type_)
    otherwise = where(x <= limits.min, machine.value(limits.min, type_), 0)
    return where(x >= limits.max, limits.max, where(x > limits.min, whole, otherwise))


def _extreme(beats: str, a: Value, b: Value) -> Value:
    """NaN if either is."""
    if a.number is not None:
        a, b = b, a
    takes_b = a.machine.apply(beats, b, a)
    if b.type[0] == "f" and (b.number is None or math.isnan(b.number)):
        takes_b |= b.differs(b)
    return where(takes_b, b, a)


maximum, minimum = functools.partial(_extreme, "gt"), functools.partial(_extreme, "lt")


def _negative(x: Value) -> Value:
    return x.machine.pure(f"fneg {x}", x.type, x.is_pack) if x.type[0] == "f" else 0 - x


def _absolute(x: Value) -> Value:
    return x.machine.intrinsic("fabs", x) if x.type[0] == "f" else where(x < 0, 0 - x, x)


def _divide(a: Value, b: Value) -> Value:
    return a / b if a.type[0] == "f" else where(b.equals(0), -1, a / _safe_divisor(a, b))


def _remainder(a: Value, b: Value) -> Value:
    return a.machine.library("fmod", a, b) if a.type[0] == "f" else where(b.equals(0), a, a % _safe_divisor(a, b))


def _safe_divisor(a: Value, b: Value) -> Value:
    """The processor would stop the program on these two cases, even in a lane that does not count."""
    overflows = a.equals(np.iinfo(a.type).min) & b.equals(-1) if a.type[0] == "i" else b.equals(0)
    return where(b.equals(0) | overflows, 1, b)


def _shift(instruction: str, x: Value, by: Value) -> Value:
    bits, machine = 8 * BYTES[x.type], x.machine
    fits = (
        reinterpreted(by, f"uint{bits}") < bits if by.number is None else machine.value(0 <= by.number < bits, "bool")
    )
    if instruction == "ashr":
        return machine.apply(instruction, x, where(fits, by, bits - 1))
    return where(fits, machine.apply(instruction, x, by), 0)


def _in_total_order(x: Value) -> Value:
    """A number that compares as x does, except that -0 is below 0, and NaN is beyond infinity."""
    if x.type[0] != "f":
        return x
    bits = reinterpreted(x, f"int{x.type[-2:]}")
    return where(bits < 0, bits ^ np.iinfo(bits.type).max, bits)


def _integer_power(x: Value, *, y: int) -> Value:
    if y <= 0:
        return 1 / _integer_power(x, y=-y) if y else x.machine.value(1, x.type)
    if y == 1:
        return x
    half = _integer_power(x, y=y // 2)
    return half * half * x if y % 2 else half * half


def _select(which: Value, *cases: Value) -> Value:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = where(which if which.type == "bool" else which >= number, case, chosen)
    return chosen


def multiply_add(a: Value, b: Value | float, c: Value | float) -> Value:
    return a.machine.intrinsic("fmuladd", a, b, c)


def _polynomial(terms: Sequence[Any], x: Value) -> Value:
    total = terms[-1]
    for term in reversed(terms[:-1]):
        total = multiply_add(x, total, term)
    return total


def _short_polynomial(terms: Sequence[Any], x: Value) -> Value:
    """By Estrin's scheme, in which few instructions wait for others. The first term comes last, for its digits."""
    sums, power = list(terms[1:]), x
    while len(sums) > 1:
        pairs = [multiply_add(power, high, low) for low, high in zip(sums[::2], sums[1::2], strict=False)]
        sums, power = pairs + sums[2 * len(pairs) :], power * power
    return multiply_add(x, sums[0], terms[0])


def _exp(x: Value) -> Value:
    """C's own takes one lane at a time. This is as good but for the last place, and gives 0 below -708."""
    if x.type == "float32":
        return converted(_exp(converted(x, "float64")), "float32")
    bounded = where(x > 710, 710, x)
    # Adding 1.5 * 2^52 rounds to a whole number, and leaves the bits of 2^(exponent - 1) ready to shift into place.
    rounded = multiply_add(bounded, 1 / math.log(2), 1.5 * 2**52 + 1022)
    exponent = rounded - (1.5 * 2**52 + 1022)
    rest = multiply_add(exponent, -_LN2_LOW, multiply_add(exponent, -_LN2_HIGH, bounded))
    half_power = reinterpreted(reinterpreted(rounded, "uint64") << 52, "float64")
    return where(x < -708, 0, _short_polynomial([2 * term for term in _EXP_SERIES], rest) * half_power)


def _log(x: Value) -> Value:
    """x is a power of two times a number near 1, whose logarithm has a short series."""
    if x.type == "float32":
        return converted(_log(converted(x, "float64")), "float32")
    is_tiny = x < 2.0**-1000
    bits = reinterpreted(where(is_tiny, x * 2.0**64, x), "uint64") + (_ONE - _ROOT_OF_A_HALF)
    exponent = converted(converted(bits >> 52, "int32"), "float64") - where(
        is_tiny, x.machine.value(1087, x.type), 1023
    )
    excess = reinterpreted((bits & (2**52 - 1)) + _ROOT_OF_A_HALF, "float64") - 1
    ratio = excess / (excess + 2)
    near_one = excess - ratio * (excess - ratio * ratio * _short_polynomial(_ATANH_SERIES, ratio * ratio))
    found = multiply_add(exponent, _LN2_HIGH, multiply_add(exponent, _LN2_LOW, near_one))
    return where(x > 0, where(x < math.inf, found, x), where(x.equals(0), x.machine.value(-math.inf, x.type), math.nan))


class Elementwise(NamedTuple):
    function: Callable[..., Value]
    cost: int = 1  # roughly, in instructions
    parameters: tuple[str, ...] = ()  # those of the jaxpr that the function takes


def _instruction(name: str) -> Elementwise:
    return Elementwise(lambda a, b: a.machine.apply(name, a, b))


def _intrinsic(name: str, cost: int = 1) -> Elementwise:
    return Elementwise(lambda x: x.machine.intrinsic(name, x), cost)


def _from_c(name: str) -> Elementwise:
    return Elementwise(lambda x, *rest: x.machine.library(name, x, *(converted(one, x.type) for one in rest)), 100)


_C_FUNCTIONS = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
_C_FUNCTIONS += ("pow", "exp2", "expm1", "log2", "log1p", "cbrt", "erf", "erfc", "lgamma", "nextafter")  # type: ignore[assignment]

ELEMENTWISE: dict[str, Elementwise] = {
    **{name: _instruction(name) for name in ("add", "sub", "mul", "and", "or", "xor")},
    **{name: _instruction(name) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    **{name: _from_c(name) for name in _C_FUNCTIONS},
    "add_any": _instruction("add"),
    "neg": Elementwise(_negative),
    "abs": Elementwise(_absolute),
    "not": Elementwise(lambda x: x ^ -1),
    "sign": Elementwise(lambda x: where(x > 0, 1, where(x < 0, -1, x)), 4),
    "div": Elementwise(_divide, 5),
    "rem": Elementwise(_remainder, 100),
    "max": Elementwise(maximum, 2),
    "min": Elementwise(minimum, 2),
    "clamp": Elementwise(lambda low, x, high: minimum(maximum(x, low), high), 4),
    "select_n": Elementwise(_select),
    "shift_left": Elementwise(functools.partial(_shift, "shl")),
    "shift_right_logical": Elementwise(functools.partial(_shift, "lshr")),
    "shift_right_arithmetic": Elementwise(functools.partial(_shift, "ashr")),
    "population_count": _intrinsic("ctpop"),
    "eq_to": Elementwise(lambda a, b: _in_total_order(a).equals(_in_total_order(b)), 5),
    "lt_to": Elementwise(lambda a, b: _in_total_order(a) < _in_total_order(b), 5),
    "le_to": Elementwise(lambda a, b: _in_total_order(a) <= _in_total_order(b), 5),
    "is_finite": Elementwise(lambda x: _absolute(x) < math.inf, 2),
    "floor": _intrinsic("floor"),
    "ceil": _intrinsic("ceil"),
    "round": Elementwise(
        lambda x, rounding_method: x.machine.intrinsic("rint" if rounding_method else "round", x),
        parameters=("rounding_method",),
    ),
    "square": Elementwise(lambda x: x * x),
    "one_minus_square": Elementwise(lambda x: (x + 1) * (1 - x), 3),
    "polynomial": Elementwise(lambda x, *terms: _polynomial(terms, x), 8),
    "integer_pow": Elementwise(_integer_power, 2, ("y",)),
    "sqrt": _intrinsic("sqrt", 8),
    "rsqrt": Elementwise(lambda x: 1 / x.machine.intrinsic("sqrt", x), 13),
    "exp": Elementwise(_exp, 25),
    "log": Elementwise(_log, 35),
    "logistic": Elementwise(lambda x: 1 / (_exp(_negative(x)) + 1), 30),
    "convert_element_type": Elementwise(lambda x, new_dtype: converted(x, new_dtype.name), 1, ("new_dtype",)),
    "bitcast_convert_type": Elementwise(lambda x, new_dtype: reinterpreted(x, new_dtype.name), 0, ("new_dtype",)),
}

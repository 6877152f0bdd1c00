"""A virtual machine that interprets array instructions. Numba compiles it once, and keeps it on disk.

An instruction is a row of integers: an opcode, three loop lengths, and four operands (the output and up
to three inputs). An operand is a byte address, a flag that makes the address relative to this call's
scratch memory, and three strides. Each call has its own scratch, so chains can share a program.

Numba checks only this file for changes, so whatever the machine calls must live here.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

(COPY, ADD, SUB, MUL, DIV, MAX, EXP, LOG, SUM, GATHER, SCATTER, SCATTER_ADD) = range(12)
(MIN, POW, LT, LE, EQ, NEQ, SWITCH, ABS, SIGN, ISNAN, ISINF, SQRT, LOG1P, EXPM1, LOG1MEXP) = range(12, 27)
(SOFTPLUS, SIGMOID, TANH, SIN, COS, ERF, ERFC, ERFCX, GAMMALN, PSI, WRAP) = range(27, 38)
ADD_PRODUCT, SUM_PRODUCT, RUNNING_SUM, LARGEST, NDTRI_EXP = range(38, 43)
GAMMA_TAIL = 43  # the first of three opcodes, one for each part of `gamma_tail`
SHORT = 16  # a power of 2: loops below this length gain nothing from vectors
OPERAND = 5  # integers per operand
OUTPUT = 4  # where the first operand begins
WIDTH = OUTPUT + 4 * OPERAND  # integers per instruction
# The header that describes a program to `evaluate`; the last three fields are offsets into scratch.
CODE, LENGTH, SCRATCH, SIZE, POINT, VALUE, GRADIENT = range(7)
type Pointer = types.CPointer

# Every function states its fastmath setting. One that did not would inherit that of the first caller to compile it,
# and its rounding, and so a seed's draws, would depend on what had run first.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
_jit = numba.njit(**_OPTIONS, fastmath=False)
AVAILABLE = not numba.config.DISABLE_JIT  # the machine reads raw memory, which plain Python cannot


def _pointer_to(kind: types.Type) -> Callable[[int], Pointer]:
    def typer(context: object, address: types.Integer) -> tuple[object, Callable[..., object]]:
        def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> object:  # noqa: ANN401
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), generate

    return intrinsic(typer)


def _bits_as(source: types.Type, target: types.Type) -> Callable[[Any], Any]:
    def typer(context: object, value: types.Type) -> tuple[object, Callable[..., object]]:
        def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> object:  # noqa: ANN401
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return target(source), generate

    return intrinsic(typer)


_floats, _integers = _pointer_to(types.float64), _pointer_to(types.int64)
_to_bits, _from_bits = _bits_as(types.float64, types.int64), _bits_as(types.int64, types.float64)

# The C library's exp and log are calls, which keep a loop from being vectorized. Those here are plain arithmetic.
_inlined = numba.njit(**_OPTIONS, fastmath={"contract"}, forceinline=True)
_VANISHES = -746.0
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06  # a whole multiple of the first is exact
_WHOLE = 1.5 * 2.0**52  # a number added to this is rounded to a whole one, which is then in the lowest bits
_WHOLE_BITS, _ROOT_HALF_BITS = np.array([_WHOLE, 0.5**0.5]).view(np.int64).tolist()
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(13, 0, -1)])
_LOG_SERIES = 2 / np.arange(21, 2, -2)


@_inlined
def _exp_parts(x: float) -> tuple[float, float, float]:
    """exp(x) = (1 + e) * a * b, where e is a short series, and a and b are powers of 2 that are each in range."""
    x = 0.0 if x < _VANISHES else 710.0 if x > 710.0 else x  # arithmetic that underflows is slow
    shifted = x * (1 / math.log(2)) + _WHOLE
    whole, k = shifted - _WHOLE, _to_bits(shifted) - _WHOLE_BITS
    r, total = x - whole * _LOG_2_HIGH - whole * _LOG_2_LOW, 0.0
    for power in range(len(_EXP_SERIES)):
        total = (total + _EXP_SERIES[power]) * r
    return total, _from_bits(((k >> 1) + 1023) << 52), _from_bits((k - (k >> 1) + 1023) << 52)


@_inlined
def _exp(x: float) -> float:
    e, a, b = _exp_parts(x)
    return 0.0 if x < _VANISHES else (1 + e) * a * b


@_inlined
def _expm1(x: float) -> float:
    e, a, b = _exp_parts(x)
    return -1.0 if x < _VANISHES else e if a * b == 1 else (1 + e) * a * b - 1


@_inlined
def _log(x: float) -> float:
    """log(x) = k log 2 + 2 artanh(s), where x = 2 ** k * (1 + s) / (1 - s)."""
    lift = 64 if x < 1e-290 else 0  # out of the subnormal numbers
    bits = _to_bits(x * _from_bits((1023 + lift) << 52))
    k = (bits - _ROOT_HALF_BITS) >> 52
    whole, near_one = _from_bits(k - lift + _WHOLE_BITS) - _WHOLE, _from_bits(bits - (k << 52))
    s, total = (near_one - 1) / (near_one + 1), 0.0
    for power in range(len(_LOG_SERIES)):
        total = (total + _LOG_SERIES[power]) * (s * s)
    result = whole * _LOG_2_HIGH + (2 * s + (s * total + whole * _LOG_2_LOW)) if x < np.inf else x
    return result if x > 0 else -np.inf if x == 0 else np.nan


@_inlined
def _log1p(x: float) -> float:
    """Compute log(1 + x). The last term makes up for the rounding of 1 + x."""
    rounded = 1 + x
    return _log(rounded) + ((x - (rounded - 1)) / rounded if 0 < rounded < np.inf else 0.0)


@numba.njit(**_OPTIONS, fastmath={"contract"})
def _exponential_line(op: int, n: int, o: Pointer, a: Pointer) -> None:
    """Apply exp, log or one of their kin to adjacent elements. Unlike `_line`, it may not reorder its arithmetic."""
    # fmt: off
    if op == EXP:
        for i in range(n): o[i] = _exp(a[i])
    elif op == LOG:
        for i in range(n): o[i] = _log(a[i])
    elif op == EXPM1:
        for i in range(n): o[i] = _expm1(a[i])
    elif op == SIGMOID:
        for i in range(n): o[i] = 1 / (1 + _exp(-a[i]))
    elif op == SOFTPLUS:  # in two loops, as one would run out of registers
        for i in range(n): o[i] = _exp(-abs(a[i]))
        for i in range(n): o[i] = (a[i] if a[i] > 0 else 0.0) + _log1p(o[i])
    else:
        for i in range(n): o[i] = _log1p(a[i])
    # fmt: on


@_jit
def _digamma(x: float) -> float:
    total = 0.0
    if x <= 0:
        if x == np.floor(x):
            return -math.copysign(np.inf, x) if x == 0 else np.nan
        total, x = -math.pi / math.tan(math.pi * (x - np.floor(x))), 1 - x  # the reflection formula
    while x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@_jit
def log_gamma_q(a: float, x: float) -> tuple[float, float]:
    """Return log Q(a, x) and its derivative in a, by the series for P or else by a continued fraction."""
    if not (0 < a < 1e7 and x >= 0):  # the work grows as sqrt(a)
        return np.nan, np.nan
    if x == 0 or x == np.inf:
        return -x, 0.0
    front, front_slope = a * math.log(x) - x - math.lgamma(a), math.log(x) - _digamma(a)
    if x < a + 1:
        k, term = a, 1 / a
        total, harmonic, total_slope = term, term, -term * term
        while term > 1e-17 * total:
            k += 1
            step = 1 / k
            term, harmonic = term * x * step, harmonic + step
            total, total_slope = total + term, total_slope - term * harmonic
        p = math.exp(front) * total
        return np.log1p(-p), -p / (1 - p) * (front_slope + total_slope / total)
    # Lentz's method, carrying the derivatives of log c and log d along.
    b = x + 1 - a
    c, d = 1e300, 1 / b
    c_slope, d_slope = 0.0, d
    total, total_slope = d, d
    for i in range(1, 1_000_000):
        numerator, b = i * (a - i), b + 2
        new_d, new_c = 1 / (numerator * d + b), b + numerator / c
        d_slope = -new_d * (d * (i + numerator * d_slope) - 1)
        c_slope = ((i - numerator * c_slope) / c - 1) / new_c
        c, d = new_c, new_d
        total, total_slope = total * c * d, total_slope + c_slope + d_slope
        if abs(c * d - 1) + abs(c_slope + d_slope) < 2e-15:
            break
    return front + math.log(total), front_slope + total_slope


@_jit
def gamma_tail(a: float, y: float, part: int) -> float:
    """Part 0 is log Q(a, y), and part 1 its derivative in a. Part 2 is the log x at which log(-log Q) is y."""
    if part < 2:
        return log_gamma_q(a, y)[part]
    s, low, high = math.log(a), -700.0, 700.0
    for _ in range(200):  # Newton's method, with bisection where a step would leave the bracket
        H = -log_gamma_q(a, math.exp(s))[0]
        excess = np.log(H) - y
        low, high = (s, high) if excess < 0 else (low, s)
        step = excess * H * np.exp(math.exp(s) + math.lgamma(a) - a * s - H)
        if abs(step) < 1e-13 or high - low < 1e-13:
            break
        s = s - step if low < s - step < high else (low + high) / 2
    return s if excess == excess else np.nan


@_jit
def gamma_tails(a: np.ndarray, y: np.ndarray, part: int) -> np.ndarray:
    """Apply `gamma_tail` to two vectors."""
    out = np.empty(a.size)
    for i in range(a.size):
        out[i] = gamma_tail(a[i], y[i], part)
    return out


@_jit
def _erfcx(x: float) -> float:
    if x < 25:
        return math.exp(x * x) * math.erfc(x)
    r = 0.5 / (x * x)
    return (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r * (1 - 11 * r)))))) / (x * math.sqrt(math.pi))


@_jit
def _ndtri_exp(y: float) -> float:
    """Solve log Phi(z) = y by Newton's method, in the lower tail, where it cannot overshoot."""
    sign, y = (1.0, y) if y < -math.log(2) else (-1.0, np.log(-np.expm1(y)))
    z = -np.sqrt(-2 * y)
    for _ in range(7 if y > -1e300 else 0):
        ratio = _erfcx(-z * 0.5**0.5)
        z -= (np.log(ratio / 2) - z * z / 2 - y) * ratio * math.sqrt(math.pi / 2)
    return sign * z


@_jit
def _scalar(op: int, x: float, y: float, z: float) -> float:
    # fmt: off
    if op == POW: return x**y
    if op == NEQ: return 1.0 if x != y else 0.0
    if op == SIGN: return np.sign(x)
    if op == ISNAN: return 1.0 if x != x else 0.0
    if op == ISINF: return 1.0 if abs(x) == np.inf else 0.0
    if op == LOG1P: return math.log1p(x)
    if op == EXPM1: return math.expm1(x)
    if op == LOG1MEXP: return math.log1p(-math.exp(x)) if x < -0.7 else math.log(-math.expm1(x))
    if op == SOFTPLUS: return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    if op == SIGMOID: return 1 / (1 + math.exp(-x))
    if op == TANH: return math.tanh(x)
    if op == SIN: return math.sin(x)
    if op == COS: return math.cos(x)
    if op == ERF: return math.erf(x)
    if op == ERFC: return math.erfc(x)
    if op == ERFCX: return _erfcx(x)
    if op == NDTRI_EXP: return _ndtri_exp(x)
    if op == GAMMALN: return math.lgamma(x)
    if op == PSI: return _digamma(x)
    if op == WRAP: return 0.0 if x == 0 else x - z * np.floor((x - y) / z)  # into the z integers that start at y
    # fmt: on
    return gamma_tail(x, y, op - GAMMA_TAIL)


@numba.njit(**_OPTIONS, fastmath={"reassoc"})
def _line(op: int, n: int, o: Pointer, so: int, a: Pointer, sa: int, b: Pointer, sb: int, c: Pointer, sc: int) -> None:
    """Run the innermost loop of one instruction. Common stride patterns have loops that LLVM can vectorize."""
    # fmt: off
    in_step = so == 1 and sa == 1
    if op == MUL:
        if in_step and sb == 0:
            y = b[0]
            for i in range(n): o[i] = a[i] * y
        elif in_step and sb == 1:
            for i in range(n): o[i] = a[i] * b[i]
        else:
            for i in range(n): o[i * so] = a[i * sa] * b[i * sb]
    elif op == ADD:
        if in_step and sb == 0:
            y = b[0]
            for i in range(n): o[i] = a[i] + y
        elif in_step and sb == 1:
            for i in range(n): o[i] = a[i] + b[i]
        else:
            for i in range(n): o[i * so] = a[i * sa] + b[i * sb]
    elif op == SUB:
        if in_step and sb == 0:
            y = b[0]
            for i in range(n): o[i] = a[i] - y
        elif so == 1 and sa == 0 and sb == 1:
            x = a[0]
            for i in range(n): o[i] = x - b[i]
        else:
            for i in range(n): o[i * so] = a[i * sa] - b[i * sb]
    elif op == SUM:
        if so == 0:
            total = 0.0
            for i in range(n): total += a[i * sa]
            o[0] += total
        else:
            for i in range(n): o[i * so] += a[i * sa]
    elif op == ADD_PRODUCT:
        if in_step and sb == 0 and sc == 1:
            y = b[0]
            for i in range(n): o[i] = a[i] * y + c[i]
        elif in_step and sb == 0 and sc == 0:
            y, z = b[0], c[0]
            for i in range(n): o[i] = a[i] * y + z
        else:
            for i in range(n): o[i * so] = a[i * sa] * b[i * sb] + c[i * sc]
    elif op == SUM_PRODUCT:
        if so == 0:
            total = 0.0
            for i in range(n): total += a[i * sa] * b[i * sb]
            o[0] += total
        elif in_step and sb == 0:
            y = b[0]
            for i in range(n): o[i] += a[i] * y
        else:
            for i in range(n): o[i * so] += a[i * sa] * b[i * sb]
    elif op == RUNNING_SUM:
        total = 0.0
        for i in range(n):
            total += a[i * sa]
            o[i * so] = total
    elif op == COPY:
        if so == 1 and sa == 0:
            y = a[0]
            for i in range(n): o[i] = y
        elif in_step:
            for i in range(n): o[i] = a[i]
        else:
            for i in range(n): o[i * so] = a[i * sa]
    elif op == DIV:
        for i in range(n): o[i * so] = a[i * sa] / b[i * sb]
    elif op == MAX:
        for i in range(n):
            x, y = a[i * sa], b[i * sb]
            o[i * so] = x if (x > y) | (x != x) else y
    elif op == LARGEST:
        for i in range(n):
            x, y = a[i * sa], o[i * so]
            o[i * so] = x if (x > y) | (x != x) else y
    elif op == ABS:
        for i in range(n): o[i * so] = abs(a[i * sa])
    elif op == SWITCH:
        for i in range(n):
            x, y = b[i * sb], c[i * sc]
            o[i * so] = x if a[i * sa] != 0 else y
    elif in_step and n >= 4 and op in (EXP, LOG, EXPM1, LOG1P, SIGMOID, SOFTPLUS):
        _exponential_line(op, n, o, a)
    elif op == SQRT:
        for i in range(n): o[i * so] = math.sqrt(a[i * sa])
    elif op == MIN:
        for i in range(n):
            x, y = a[i * sa], b[i * sb]
            o[i * so] = x if (x < y) | (x != x) else y
    elif op == LE:
        for i in range(n): o[i * so] = 1.0 if a[i * sa] <= b[i * sb] else 0.0
    elif op == LT:
        for i in range(n): o[i * so] = 1.0 if a[i * sa] < b[i * sb] else 0.0
    elif op == EQ:
        for i in range(n): o[i * so] = 1.0 if a[i * sa] == b[i * sb] else 0.0
    elif op == EXP:
        for i in range(n): o[i * so] = math.exp(a[i * sa])
    elif op == LOG:
        for i in range(n): o[i * so] = math.log(a[i * sa])
    elif op == GATHER:
        for i in range(n): o[i * so] = a[np.int64(b[i * sb])]
    elif op == SCATTER:
        for i in range(n): o[np.int64(b[i * sb])] = a[i * sa]
    elif op == SCATTER_ADD:
        for i in range(n): o[np.int64(b[i * sb])] += a[i * sa]
    else:
        for i in range(n): o[i * so] = _scalar(op, a[i * sa], b[i * sb], c[i * sc])
    # fmt: on


@numba.njit(**_OPTIONS, fastmath=False, inline="always")
def _short_line(r: Pointer, o: Pointer, a: Pointer, b: Pointer) -> bool:
    """Run the innermost loop of a common instruction, without the cost of a call. False if it is long, or not one."""
    op, n, so, sa, sb = r[0], r[3] & (SHORT - 1), r[8], r[13], r[18]
    # fmt: off
    if r[3] >= SHORT: return False
    if op == MUL:
        for i in range(n): o[i * so] = a[i * sa] * b[i * sb]
    elif op == COPY:
        for i in range(n): o[i * so] = a[i * sa]
    elif op == ADD:
        for i in range(n): o[i * so] = a[i * sa] + b[i * sb]
    elif op == SUM:
        for i in range(n): o[i * so] += a[i * sa]
    elif op == SUB:
        for i in range(n): o[i * so] = a[i * sa] - b[i * sb]
    elif op == DIV:
        for i in range(n): o[i * so] = a[i * sa] / b[i * sb]
    elif op == SUM_PRODUCT:
        for i in range(n): o[i * so] += a[i * sa] * b[i * sb]
    else:
        return False
    # fmt: on
    return True


@_jit
def evaluate(header_address: int, point: np.ndarray, gradient: np.ndarray) -> float:
    """Run a program at ``point``; fill in the gradient and return the value."""
    header = _integers(header_address)
    scratch = np.empty(header[SCRATCH])
    base = np.int64(scratch.ctypes.data)
    for i in range(header[SIZE]):
        scratch[header[POINT] + i] = point[i]
    for step in range(header[LENGTH]):
        r = _integers(header[CODE] + 8 * WIDTH * step)
        o, a, b, c = r[4] + r[5] * base, r[9] + r[10] * base, r[14] + r[15] * base, r[19] + r[20] * base
        if r[1] * r[2] == 1 and _short_line(r, _floats(o), _floats(a), _floats(b)):
            continue
        for i in range(r[1]):
            for j in range(r[2]):
                out, first = _floats(o + 8 * (i * r[6] + j * r[7])), _floats(a + 8 * (i * r[11] + j * r[12]))
                second, third = _floats(b + 8 * (i * r[16] + j * r[17])), _floats(c + 8 * (i * r[21] + j * r[22]))
                if not _short_line(r, out, first, second):
                    _line(r[0], r[3], out, r[8], first, r[13], second, r[18], third, r[23])
    for i in range(header[SIZE]):
        gradient[i] = scratch[header[GRADIENT] + i]
    return scratch[header[VALUE]]


def log_density(size: int, position: Pointer, gradient: Pointer, value: Pointer, header_address: int) -> int:
    """Evaluate a program, as nutpie's callback for the log density."""
    slope = numba.carray(gradient, size)
    value[0] = evaluate(header_address, numba.carray(position, size), slope)
    return 0 if math.isfinite(value[0] + slope.sum()) else 3  # nutpie treats a positive code as a divergence


def record_position(size: int, expanded_size: int, position: Pointer, out: Pointer, header_address: int) -> int:
    """Copy the position, as nutpie's callback for the values to record."""
    for i in range(size):
        out[i] = position[i]
    return 0

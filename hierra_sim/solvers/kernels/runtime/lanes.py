"""Eight doubles as one value, so that a kernel written for one box works on eight.

LLVM maps them to whatever the CPU has, from SSE2 or NEON to AVX-512. Every function here also
takes plain floats, so a formula is written once.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from .jit import kernel
from .numba_internals import get_or_insert_function

WIDTH = 8
_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


if TYPE_CHECKING:
    Lanes = Any
else:

    class Lanes:
        """Annotates a value with one double for each lane. `x[lane]` reads one."""


class _VectorType(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name)
        self.llvm = ir.VectorType(element, WIDTH)

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if self == lanes_type and isinstance(other, types.Float) else None

    @property
    def key(self) -> str:
        return self.name


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _VectorType) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


lanes_type = _VectorType("Lanes", _DOUBLE)
mask_type = _VectorType("Mask", ir.IntType(1))


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


@lower_cast(types.Number, _VectorType)
def _to_lanes(context: Any, builder: Any, source: types.Type, target: types.Type, value: Any) -> Any:
    return _splat(builder, context.cast(builder, value, source, types.float64))


def _common(*operands: types.Type) -> types.Type:
    return lanes_type if lanes_type in operands else types.float64


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [context.cast(builder, v, kind, _common(*kinds)) for v, kind in zip(values, kinds, strict=True)]


def _define(function: Callable, takes: types.Type, gives: types.Type, emit: Callable) -> None:
    type_callable(function)(lambda context: lambda x, y: gives if takes in (x, y) else None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if takes == lanes_type:
            values = _operands(context, builder, signature.args, values)
        return emit(builder, *values)

    for pair in ((takes, takes), (takes, types.Number), (types.Number, takes)):
        lower_builtin(function, *pair)(lower)


for _name, _op in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _define(
            _function,
            lanes_type,
            lanes_type,
            lambda b, x, y, op=_op: getattr(b, op)(x, y, flags=["contract"]),
        )
for _name, _op in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), lanes_type, mask_type, lambda b, x, y, op=_op: b.fcmp_ordered(op, x, y))
for _function in (operator.and_, operator.iand):
    _define(_function, mask_type, mask_type, lambda b, x, y: b.and_(x, y))
_define(operator.or_, mask_type, mask_type, lambda b, x, y: b.or_(x, y))


@type_callable(operator.getitem)
def _type_lane(context: Any) -> Callable:
    return lambda x, lane: types.float64 if x == lanes_type and isinstance(lane, types.Integer) else None


@lower_builtin(operator.getitem, _VectorType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


def primitive(typer: Callable) -> Any:
    """numba's `intrinsic`, with a type that lets kernels call the result."""
    return intrinsic(typer)


@primitive
def lanes(typing: Any, x: Any) -> Any:
    """`x` in every lane."""
    return lanes_type(x), lambda c, b, s, v: c.cast(b, v[0], x, lanes_type)


@primitive
def put(typing: Any, x: Any, lane: Any, value: Any) -> Any:
    """`x` with one lane replaced. A blend, as a scalar store would stall the next vector load."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = ir.Constant(ir.VectorType(_INT64, WIDTH), list(range(WIDTH)))
        chosen = builder.icmp_signed("==", indices, _splat(builder, values[1]))
        return builder.select(chosen, _splat(builder, values[2]), values[0])

    return lanes_type(lanes_type, types.int64, types.float64), lower


@primitive
def where(typing: Any, condition: Any, x: Any, y: Any) -> Any:
    """`x` where the condition holds, else `y`."""
    result = lanes_type if condition == mask_type else _common(x, y)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0],
            context.cast(builder, values[1], x, result),
            context.cast(builder, values[2], y, result),
        )

    return result(condition, x, y), lower


def _chooser(comparison: str) -> Any:
    def choose(typing: Any, old: Any, new: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x, y = _operands(context, builder, signature.args, values)
            return builder.select(builder.fcmp_ordered(comparison, y, x), y, x)

        return _common(old, new)(old, new), lower

    return primitive(choose)


# Both keep their first argument if the second is NaN, so that a NaN never narrows a box.
fmax = _chooser(">")
fmin = _chooser("<")


@primitive
def sqrt(typing: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.sqrt.v{WIDTH}f64" if x == lanes_type else "llvm.sqrt.f64"
        shape = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(get_or_insert_function(builder.module, shape, name), values)

    return x(x), lower


@primitive
def bits(typing: Any, mask: Any) -> Any:
    """Return a mask as an integer, with lane 0 in the lowest bit."""
    return types.int64(mask_type), lambda c, b, s, v: b.zext(b.bitcast(v[0], ir.IntType(WIDTH)), _INT64)


@primitive
def mask_of(typing: Any, flags: Any) -> Any:
    """Return the inverse of `bits`."""
    return mask_type(types.int64), lambda c, b, s, v: b.bitcast(
        b.trunc(v[0], ir.IntType(WIDTH)), mask_type.llvm
    )


@primitive
def split_ratio(typing: Any, x: Any, y: Any) -> Any:
    """For x >= y > 0, return an integer e within 0.59 of log2(x / y), and y 2^e. Both are exact."""
    kind = _common(x, y)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        top, bottom = _operands(context, builder, signature.args, values)
        integer = ir.VectorType(_INT64, WIDTH) if kind == lanes_type else _INT64

        def constant(number: int) -> Any:
            return ir.Constant(integer, [number] * WIDTH if kind == lanes_type else number)

        top_bits, bottom_bits = builder.bitcast(top, integer), builder.bitcast(bottom, integer)
        e = builder.lshr(builder.add(builder.sub(top_bits, bottom_bits), constant(1 << 51)), constant(52))
        scaled = builder.bitcast(builder.add(bottom_bits, builder.shl(e, constant(52))), top.type)
        # Through the bits of 2^52 + e: only AVX-512 converts 64-bit integers in vectors.
        two_52 = constant(0x433 << 52)
        e = builder.fsub(builder.bitcast(builder.or_(e, two_52), top.type), builder.bitcast(two_52, top.type))
        return context.make_tuple(builder, signature.return_type, (e, scaled))

    return types.UniTuple(kind, 2)(x, y), lower


@primitive
def total(typing: Any, x: Any) -> Any:
    """Return the sum over the lanes, in one fixed order."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x = values[0]
        while (half := x.type.count // 2) >= 1:
            picks = (ir.Constant(ir.VectorType(_INT32, half), list(range(i, i + half))) for i in (0, half))
            x = builder.fadd(*(builder.shuffle_vector(x, x, pick) for pick in picks))
        return builder.extract_element(x, _INT32(0))

    return types.float64(lanes_type), lower


@primitive
def lowest_lane(typing: Any, flags: Any) -> Any:
    """Return the position of the lowest set bit."""
    return types.int64(types.int64), lambda c, b, s, v: b.cttz(v[0], ir.IntType(1)(1))


@primitive
def count_lanes(typing: Any, flags: Any) -> Any:
    return types.int64(types.int64), lambda c, b, s, v: b.ctpop(v[0])


# Both logarithms take out a power of two, and sum the series of 2 atanh(s) for the rest, where |s| <= 0.21.
LN2 = 0.6931471805599453


@kernel
def log1p_ratio(q: Lanes, y: Lanes) -> Lanes:
    """log(1 + q / y) for q >= 0 and y > 0, within a few units in the last place however small q / y is."""
    e, scaled = split_ratio(q + y, y)
    s = (q + (y - scaled)) / (q + y + scaled)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    first = (2 / 3 + 2 / 5 * s2) + (2 / 7 + 2 / 9 * s2) * s4
    second = (2 / 11 + 2 / 13 * s2) + (2 / 15 + 2 / 17 * s2) * s4
    third = 2 / 19 + 2 / 21 * s2
    return (e * LN2 + 2.0 * s) + s * s2 * (first + (second + third * s8) * s8)


@kernel
def rough_log1p_ratio(q: Lanes, y: Lanes) -> Lanes:
    """Within 0.04 %, and better for small q / y. For choosing multipliers, never for a bound."""
    e, scaled = split_ratio(q + y, y)
    s = (q + (y - scaled)) / (q + y + scaled)
    return e * LN2 + s * (2.0 + 2 / 3 * s * s)

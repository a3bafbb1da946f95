"""A number type for kernels that holds one value for each of `WIDTH` replicates.

A kernel written with it reads like the equations for one replicate, and each operation becomes
a vector instruction. Lanes never mix, so a replicate's result cannot depend on its neighbours.
Comparisons give masks; `where` takes the place of a branch.

NumPy arrays keep replicates on their last axis. `load` and `store` move a *pack* of `WIDTH`
neighbours between such an array and a kernel; `workspace` makes arrays whose elements are packs.

A workspace can also have `NARROW` packs, which cost no more than single numbers. A kernel that
takes all its lanes from workspaces is compiled for either width, and gives the same bits in both.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.extending import typeof_impl as numba_typeof
from numpy.typing import NDArray

from mcfish.numerics.interpreted import INTERPRETED, Number, PackArray, compiled_as, numbers
from mcfish.numerics.interpreted import WIDTH as WIDTH
from mcfish.numerics.interpreted import Lanes as Lanes
from mcfish.numerics.interpreted import Mask as Mask

Packs: TypeAlias = Any
"""A `workspace` array."""
Row = NDArray[np.float64]
Emit = Callable[..., ir.Value]
"""Writes LLVM instructions, and gives their result."""
Implementation = tuple[Signature, Emit]
"""What an intrinsic gives numba."""

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(_I64, WIDTH)
NARROW = WIDTH if INTERPRETED else 4


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


class _MaskType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Mask{width}")


_lanes = _LanesType(WIDTH)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


@register_model(_MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), kind.width))


class _Workspace(np.ndarray):
    __numba_array_subtype_dispatch__ = True


@numba_typeof.register(_Workspace)
def _typeof_workspace(array: _Workspace, _: object) -> types.Array:
    return types.Array(_LanesType(array.itemsize // 8), array.ndim, "C", aligned=False)


def workspace(*shape: int, width: int = WIDTH) -> Packs:
    """A zeroed array of packs, aligned so that no pack straddles more cache lines than it must."""
    pack = np.dtype([("replicates", np.float64, (width,))])
    size = math.prod(shape) * pack.itemsize
    raw = np.zeros(size + 64, np.uint8)
    kind = PackArray if INTERPRETED else _Workspace
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(pack).reshape(shape).view(kind)


def by_lane(packs: Packs) -> NDArray[np.float64]:
    """The memory of a workspace as plain numbers, with the lanes as a last axis."""
    return packs.view(np.ndarray)["replicates"]


def _width(kinds: Sequence[types.Type]) -> int:
    return next((kind.width for kind in kinds if hasattr(kind, "width")), WIDTH)


def _like(*kinds: types.Type) -> Signature:
    """That of a function of these, whose result is as wide as they are."""
    return _LanesType(_width(kinds))(*kinds)


def _splat(builder: ir.IRBuilder, value: ir.Value, width: int = WIDTH) -> ir.Value:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, width), None))


def _emitting(emit: Emit) -> Emit:
    """`emit` is given the arguments of a call, with plain numbers copied to every lane."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        width = _width(signature.args)
        operands = [
            _splat(builder, context.cast(builder, value, kind, types.float64), width)
            if isinstance(kind, types.Number)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *operands)

    return generate


def _call(builder: ir.IRBuilder, name: str, returns: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _llvm(name: str) -> Emit:
    return lambda builder, x, *others: _call(
        builder, f"llvm.{name}.v{x.type.count}f64", x.type, x, *others
    )


def _define(function: object, takes: Sequence[tuple[type, ...]], returns: type, emit: Emit) -> None:
    """Teach numba that `function` of any argument types in `takes` is the code `emit` builds."""

    def result(*given: types.Type) -> types.Type | None:
        kinds = tuple(types.Number if isinstance(k, types.Number) else type(k) for k in given)
        return returns(_width(given)) if kinds in takes else None

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    type_callable(function)(lambda _: typers[len(takes[0])])
    for kinds in takes:
        lower_builtin(function, *kinds)(_emitting(emit))


def _define_operators() -> None:
    pairs = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    build = ir.IRBuilder
    arithmetic = {"add": build.fadd, "sub": build.fsub, "mul": build.fmul, "truediv": build.fdiv}
    for name, emit in arithmetic.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _define(function, pairs, _LanesType, emit)
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        compare = lambda builder, a, b, sign=sign: builder.fcmp_ordered(sign, a, b)  # noqa: E731
        _define(getattr(operator, name), pairs, _MaskType, compare)
    for name, emit in {"and": build.and_, "or": build.or_}.items():
        for function in (getattr(operator, f"{name}_"), getattr(operator, f"i{name}")):
            _define(function, [(_MaskType, _MaskType)], _MaskType, emit)
    _define(operator.invert, [(_MaskType,)], _MaskType, build.not_)
    _define(operator.neg, [(_LanesType,)], _LanesType, build.fneg)
    _define(abs, [(_LanesType,)], _LanesType, _llvm("fabs"))


_define_operators()


@intrinsic
def _full(_: object, value: types.Type) -> Implementation:
    return _lanes(value), _emitting(lambda builder, x: x)


@compiled_as(_full)
def full(value: Number) -> Lanes:
    """`value` in every lane."""
    return Lanes(numbers(value))


@intrinsic
def _full_like(_: object, packs: types.Array, value: types.Type) -> Implementation:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        number = context.cast(builder, values[1], value, types.float64)
        return _splat(builder, number, packs.dtype.width)

    return packs.dtype(packs, value), generate


@compiled_as(_full_like)
def full_like(packs: Packs, value: float) -> Lanes:
    """`value` in as many lanes as that workspace has."""
    return Lanes(value)


@intrinsic
def _where(
    _: object, mask: types.Type, chosen: types.Type, otherwise: types.Type
) -> Implementation:
    return _like(mask, chosen, otherwise), _emitting(ir.IRBuilder.select)


@compiled_as(_where)
def where(mask: Mask, chosen: Number, otherwise: Number) -> Lanes:
    return Lanes(np.where(mask.flags, numbers(chosen), numbers(otherwise)))


@intrinsic
def _fma(_: object, a: types.Type, b: types.Type, c: types.Type) -> Implementation:
    return _like(a, b, c), _emitting(_llvm("fmuladd"))


@compiled_as(_fma)
def fma(a: Number, b: Number, c: Number) -> Lanes:
    """a * b + c, in one instruction where the processor has it."""
    return Lanes(numbers(a) * numbers(b) + numbers(c))


@intrinsic
def _sqrt(_: object, x: types.Type) -> Implementation:
    return _like(x), _emitting(_llvm("sqrt"))


@compiled_as(_sqrt)
def sqrt(x: Number) -> Lanes:
    return Lanes(np.sqrt(numbers(x)))


@intrinsic
def _floor(_: object, x: types.Type) -> Implementation:
    return _like(x), _emitting(_llvm("floor"))


@compiled_as(_floor)
def floor(x: Number) -> Lanes:
    return Lanes(np.floor(numbers(x)))


@intrinsic
def _any_lane(_: object, mask: types.Type) -> Implementation:
    def emit(builder: ir.IRBuilder, flags: ir.Value) -> ir.Value:
        packed = builder.bitcast(flags, ir.IntType(flags.type.count))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(mask), _emitting(emit)


@compiled_as(_any_lane)
def any_lane(mask: Mask) -> bool:
    return bool(mask.flags.any())


@intrinsic
def _in_lane(_: object, value: types.Type, k: types.Type) -> Implementation:
    return types.float64(value, k), lambda _, builder, __, values: builder.extract_element(*values)


@compiled_as(_in_lane)
def in_lane(value: Lanes, k: int) -> float:
    """The number in lane `k`."""
    return value.values[k]


def _bitwise(emit: Emit, operation: np.ufunc) -> Callable[[Lanes, int], Lanes]:
    """An operation between the bit pattern of each lane and an integer."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        x, integer = values[0], context.cast(builder, values[1], signature.args[1], types.int64)
        integers = _splat(builder, integer, x.type.count)
        return builder.bitcast(emit(builder, builder.bitcast(x, integers.type), integers), x.type)

    @compiled_as(intrinsic(lambda _, x, integer: (_like(x, integer), generate)))
    def apply(x: Lanes, integer: int) -> Lanes:
        return Lanes(operation(x.values.view(np.uint64), np.uint64(integer)).view(np.float64))

    return apply


bits_add = _bitwise(ir.IRBuilder.add, np.add)
bits_and = _bitwise(ir.IRBuilder.and_, np.bitwise_and)
bits_left = _bitwise(ir.IRBuilder.shl, np.left_shift)
bits_right = _bitwise(ir.IRBuilder.lshr, np.right_shift)


class _PackInRow:
    """Code that finds a pack in a row.

    Only a row's last pack can be short. The others avoid masked loads and stores, which are many
    times slower than plain ones on processors without AVX-512.
    """

    def __init__(
        self,
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        self._builder = builder
        self._row = context.make_array(signature.args[0])(context, builder, values[0])
        start = context.cast(builder, values[1], signature.args[1], types.int64)
        self._room = builder.sub(self._row.nitems, start)
        self.address = builder.bitcast(builder.gep(self._row.data, [start]), _FLOATS.as_pointer())

    def has_room_for(self, lanes: int) -> ir.Value:
        return self._builder.icmp_signed(">=", self._room, _I64(lanes))

    def lanes_inside(self) -> ir.Value:
        offsets = ir.Constant(_BITS, list(range(WIDTH)))
        return self._builder.icmp_signed("<", offsets, _splat(self._builder, self._room))

    def padding(self) -> ir.Value:
        builder, row = self._builder, self._row
        last = builder.gep(row.data, [builder.sub(row.nitems, _I64(1))])
        return _splat(builder, builder.load(last))


def _is_row(kind: types.Array) -> bool:
    return bool(kind.ndim == 1 and kind.layout == "C" and kind.dtype == types.float64)


@intrinsic
def _load(_: object, row: types.Type, start: types.Type) -> Implementation | None:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        pack = _PackInRow(context, builder, signature, values)
        result = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(pack.has_room_for(WIDTH)) as (whole, short):
            with whole:
                builder.store(builder.load(pack.address, align=8), result)
            with short:
                builder.store(padding := pack.padding(), result)
                with builder.if_then(pack.has_room_for(2), likely=False):
                    masked = pack.address, _I32(8), pack.lanes_inside(), padding
                    name = f"llvm.masked.load.v{WIDTH}f64.p0"
                    builder.store(_call(builder, name, _FLOATS, *masked), result)
        return builder.load(result)

    return (_lanes(row, start), generate) if _is_row(row) else None


@compiled_as(_load)
def load(row: Row, start: int) -> Lanes:
    """`row[start : start + WIDTH]`, padded with the row's last value.

    The padding makes a row of length one broadcast, and gives spare lanes harmless work.
    """
    return Lanes(row[np.minimum(start + np.arange(WIDTH), len(row) - 1)])


@intrinsic
def _store(
    _: object, row: types.Type, start: types.Type, value: types.Type
) -> Implementation | None:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        pack = _PackInRow(context, builder, signature, values)
        with builder.if_else(pack.has_room_for(WIDTH), likely=True) as (whole, short):
            with whole:
                builder.store(values[2], pack.address, align=8)
            with short:
                masked = values[2], pack.address, _I32(8), pack.lanes_inside()
                _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), *masked)
        return context.get_dummy_value()

    return (types.none(row, start, _lanes), generate) if _is_row(row) else None


@compiled_as(_store)
def store(row: Row, start: int, value: Lanes) -> None:
    """Write the lanes of `value` that fit into `row[start:]`."""
    part = row[start : start + WIDTH]
    part[:] = value.values[: len(part)]


@intrinsic
def _gather(_: object, row: types.Type, positions: types.Type) -> Implementation | None:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        places = builder.fptosi(values[1], ir.VectorType(_I32, WIDTH))
        result = ir.Constant(_FLOATS, ir.Undefined)
        for lane in map(_I32, range(WIDTH)):
            value = builder.load(builder.gep(data, [builder.extract_element(places, lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return (_lanes(row, _lanes), generate) if _is_row(row) else None


@compiled_as(_gather)
def gather(row: Row, positions: Lanes) -> Lanes:
    """`row[positions]`, for positions that are whole numbers inside the row."""
    return Lanes(row[positions.values.astype(int)])

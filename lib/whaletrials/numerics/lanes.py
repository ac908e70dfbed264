"""Sixteen lanes as one number, so that a kernel reads as scalar code and runs as vector code.

    for lane in blocks(numbers.shape[-1]):
        total = spread(0.0)
        for age in range(ages):
            total += weights[age, lane] * numbers[age, lane]
        out[lane] = total

Indexing the last axis of a C-contiguous float array with such a `lane` gives a *pack* of WIDTH
numbers. Packs take + - * /, min, max and abs, with each other or with scalars. A comparison gives
1.0 or 0.0 in each lane, for `where` and `any_lane`. LLVM maps a pack onto whatever vector
registers the processor has. Plain loops over lanes were four times slower: the compiler cannot
prove that the arrays do not overlap, so it keeps every running sum in memory.

Packs exist inside kernels only. This file is the only one that speaks to LLVM.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl, lower_builtin, lower_cast
from numba.extending import models, overload, register_model, type_callable
from numpy.typing import ArrayLike

from whaletrials.numerics.kernel import Array

WIDTH = 16
Pack: TypeAlias = Any
intrinsic: Callable[[Any], Any] = extending.intrinsic  # Its first argument is not the caller's.

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


def padded(values: Array) -> Array:
    """The `values` as floats, with the last axis filled up to whole blocks by repeating its last lane."""
    values = np.asarray(values, dtype=float)
    spare = -values.shape[-1] % WIDTH
    padding = values[..., -1:].repeat(spare, axis=-1)
    return np.ascontiguousarray(np.concatenate([values, padding], axis=-1))


def in_lanes(values: ArrayLike, lanes: int) -> Array:
    """The same `values` in each of so many `lanes`, along a new last axis."""
    return np.ascontiguousarray(np.asarray(values, dtype=float)[..., None].repeat(lanes, -1))


class _PackType(types.Type):
    pass


class _BlockType(types.Type):
    pass


class _BlocksType(types.SimpleIteratorType):
    pass


_pack = _PackType("pack")
_block = _BlockType("block")
_blocks = _BlocksType("blocks", _block)
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_BlockType)(lambda m, kind: models.PrimitiveModel(m, kind, cgutils.intp_t))
register_model(_BlocksType)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("next", types.EphemeralPointer(types.intp)), ("stop", types.intp)]
    )
)


@intrinsic
def blocks(_: Any, lanes: Any) -> Any:
    """Iterate over `lanes` lanes, WIDTH at a time."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        spare = builder.and_(args[0], cgutils.intp_t(WIDTH - 1))
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, spare)):
            message = f"The number of lanes must be a multiple of {WIDTH}."
            context.call_conv.return_user_exc(builder, ValueError, (message,))
        state = context.make_helper(builder, _blocks)
        state.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        state.stop = args[0]
        return state._getvalue()

    return _blocks(types.intp), build


@lower_builtin("iternext", _BlocksType)
@iternext_impl(RefType.BORROWED)
def _next_block(context: Any, builder: Any, _: Any, args: Any, result: Any) -> None:
    state = context.make_helper(builder, _blocks, args[0])
    start = builder.load(state.next)
    result.set_valid(builder.icmp_signed("<", start, state.stop))
    result.yield_(start)
    builder.store(builder.add(start, cgutils.intp_t(WIDTH)), state.next)


@lower_cast(types.Number, _PackType)
def _as_pack(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    if kind == _pack:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    indices = [args[1]]
    if index_type != _block:
        indices = [
            index if kind == _block else context.cast(builder, index, kind, types.intp)
            for index, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
        ]
    array = context.make_array(array_type)(context, builder, args[0])
    check = context.enable_boundscheck
    item = cgutils.get_item_pointer(context, builder, array_type, array, indices, boundscheck=check)
    return builder.bitcast(item, _FLOATS.as_pointer())


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _pack(array, index), build


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack = _as_pack(context, builder, value, _pack, args[2])
        builder.store(pack, _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), build


def _is_block_index(array: Any, index: Any) -> bool:
    """Whole numbers (none negative) and then a block, one for each axis of a float array."""
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not (isinstance(array, types.Array) and kinds and kinds[-1] == _block):
        return False
    whole = all(isinstance(kind, types.Integer) for kind in kinds[:-1])
    return whole and (array.layout, array.dtype, array.ndim) == ("C", types.float64, len(kinds))


_INLINED = {"forceinline": True, "_nrt": False}


@overload(operator.getitem, jit_options=_INLINED, strict=False)
def _get(array: Any, index: Any) -> Any:
    return (lambda array, index: _load(array, index)) if _is_block_index(array, index) else None


@overload(operator.setitem, jit_options=_INLINED, strict=False)
def _set(array: Any, index: Any, value: Any) -> Any:
    if _is_block_index(array, index):
        return lambda array, index, value: _store(array, index, value)
    return None


def _binary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Teach numba `function` of two packs, or of a pack and a scalar."""

    def typer(left: Any, right: Any) -> Any:
        usable = all(kind == _pack or isinstance(kind, types.Number) for kind in (left, right))
        return _pack if usable and _pack in (left, right) else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        return emit(builder, *(_as_pack(context, builder, kind, _pack, v) for kind, v in pairs))

    type_callable(function)(lambda _: typer)
    for kinds in [(_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)]:
        lower_builtin(function, *kinds)(build)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    one = _FLOATS([1.0] * WIDTH)
    zero = _FLOATS(None)
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), one, zero)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", y, x), y, x)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _binary(getattr(operator, _name), _arithmetic(_instruction))
    _binary(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _binary(getattr(operator, _name), _comparison(_sign))
# As in Python, a nan in the first argument is passed on.
_binary(min, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", y, x), y, x))
_binary(max, _larger)


def _unary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x: _pack if x == _pack else None)
    lower_builtin(function, _PackType)(lambda context, builder, _, args: emit(builder, args[0]))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        symbol = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [x])

    return emit


_unary(operator.neg, lambda builder, x: builder.fneg(x))
_unary(abs, _llvm("fabs"))
_unary(np.sqrt, _llvm("sqrt"))


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A pack with `value` in every lane."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _as_pack(context, builder, value, _pack, args[0])

    return _pack(value), build


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """In each lane, `yes` if the condition is not zero and otherwise `no`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        test, *choices = (_as_pack(context, builder, kind, _pack, v) for kind, v in pairs)
        return builder.select(builder.fcmp_ordered("!=", test, _FLOATS(None)), *choices)

    return _pack(condition, yes, no), build


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    """Whether the condition holds in some lane."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        holds = builder.fcmp_ordered("!=", args[0], _FLOATS(None))
        return cgutils.is_not_null(builder, builder.bitcast(holds, ir.IntType(WIDTH)))

    return types.boolean(_pack), build


def _across_lanes(combine: Callable[..., Any]) -> Any:
    """Reduce a pack pairwise, in the same order on every processor."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        total = args[0]
        half = WIDTH // 2
        while half:
            order = ir.VectorType(cgutils.int32_t, WIDTH)([i ^ half for i in range(WIDTH)])
            total = combine(builder, total, builder.shuffle_vector(total, total, order))
            half //= 2
        return builder.extract_element(total, cgutils.int32_t(0))

    return types.float64(_pack), build


@intrinsic
def sum_lanes(_: Any, values: Any) -> Any:
    """The sum over the lanes of a pack of `values`."""
    return _across_lanes(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def max_lanes(_: Any, values: Any) -> Any:
    """The largest lane of a pack of `values`."""
    return _across_lanes(_larger)


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2^exponent, for whole numbers within ±1022."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        # Adding 2^52 leaves an integer in the low bits.
        biased = builder.fadd(args[0], _FLOATS([2.0**52 + 1023] * WIDTH))
        bits = builder.shl(builder.bitcast(biased, _INTEGERS), _INTEGERS([52] * WIDTH))
        return builder.bitcast(bits, _FLOATS)

    return _pack(_pack), build


@intrinsic
def binary_exponent(_: Any, value: Any) -> Any:
    """floor(log2(value)) for positive normal numbers."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        biased = builder.lshr(builder.bitcast(args[0], _INTEGERS), _INTEGERS([52] * WIDTH))
        bits = builder.or_(biased, _INTEGERS([(1023 + 52) << 52] * WIDTH))
        return builder.fsub(builder.bitcast(bits, _FLOATS), _FLOATS([2.0**52 + 1023] * WIDTH))

    return _pack(_pack), build

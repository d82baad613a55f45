"""A SIMD vector type for numba, with one *lane* for each of several trajectories.

A vector is eight numbers in double precision or sixteen in single, and LLVM splits it to suit the processor.
Left to itself, the compiler does not vectorise loads whose address comes from a bit mask.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 8
_BYTES = 8 * LANES
_INT32 = ir.IntType(32)

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    """Compile on first use, to run without the GIL, and keep the code on disk if any folder is writable."""
    try:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", cache=True, **options))
    except RuntimeError:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", **options))


def compiled_sums(function: F) -> F:
    """The same for a loop that adds up, which is several times faster if it may add in any order."""
    return compiled(function, fastmath={"reassoc"})


def whole_lanes(paths: int) -> int:
    """A count of paths, rounded up to fill whole vectors."""
    return -(-paths // LANES) * LANES


def aligned(*shape: int, dtype: type[np.floating[Any]] = np.float64) -> NDArray[Any]:
    """An empty array in which no vector straddles two cache lines."""
    padded = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _BYTES, dtype=np.uint8)
    return np.ndarray(shape, dtype, padded.data, offset=-padded.ctypes.data % _BYTES)


class _Lanes(types.Type):
    """The numba type of a vector."""

    def __init__(self, number: Any) -> None:
        self.number, self.width = number, 8 * _BYTES // number.bitwidth
        super().__init__(f"Lanes({number})")


def _vector(number: Any, width: int) -> Any:
    return ir.VectorType(ir.DoubleType() if number == types.float64 else ir.FloatType(), width)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold a vector as LLVM's own vector type."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind.number, kind.width))  # type: ignore[no-untyped-call]


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    assert kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _vector(kind.dtype, width).as_pointer())


def _read(context: Any, builder: Any, kind: Any, array: Any, index: Any, number: Any, width: int) -> Any:
    vector = builder.load(_pointer(context, builder, kind, array, index, width), align=4)
    # llvmlite returns the vector itself if it has this precision already.
    return (builder.fpext if number == types.float64 else builder.fptrunc)(vector, _vector(number, width))


def _loading(array: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(context, builder, array, values[-2], values[-1], kind.number, kind.width)

    return emit


def _call(name: str, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typed = ir.FunctionType(values[0].type, [value.type for value in values])
        full_name = f"llvm.{name}.v{kind.width}f{kind.number.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, typed, full_name), values)

    return emit


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(order)), order))


_instruction: Callable[[Callable[..., Any]], Any] = intrinsic
"""Its function takes the arguments' types, and gives a signature and a function that emits the code."""


@_instruction
def width_of(typing: Any, array: Any) -> Any:
    """How many of an array's numbers make a vector, as a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, _Lanes(array.dtype).width)


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at a flat index. As everywhere in numba, bounds are not checked."""
    return _Lanes(array.dtype)(array, types.intp), _loading(array, _Lanes(array.dtype))


@_instruction
def load_as(typing: Any, like: Any, array: Any, index: Any) -> Any:
    """Like `load`, but converts the numbers to the precision of the array `like`."""
    return _Lanes(like.dtype)(like, array, types.intp), _loading(array, _Lanes(like.dtype))


@_instruction
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write a vector at a flat index."""
    kind = _Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, values[0], values[1], kind.width), align=4)

    return types.void(array, types.intp, kind), emit


@_instruction
def copy_lanes(typing: Any, origin: Any, start: Any, target: Any, index: Any) -> Any:
    """Copy LANES numbers between arrays of either precision."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _read(context, builder, origin, values[0], values[1], target.dtype, LANES)
        builder.store(vector, _pointer(context, builder, target, values[2], values[3], LANES), align=4)

    return types.void(origin, types.intp, target, types.intp), emit


@_instruction
def spread(typing: Any, like: Any, number: Any) -> Any:
    """The same number in every lane, in the precision of the array `like`."""
    kind = _Lanes(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = ir.Constant(_vector(kind.number, kind.width), None)
        return _shuffled(builder, builder.insert_element(empty, values[1], _INT32(0)), [0] * kind.width)

    return kind(like, kind.number), emit


@_instruction
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return a(a, a, a), _call("fmuladd", a)


@_instruction
def magnitude(typing: Any, lanes: Any) -> Any:
    """The absolute value in each lane."""
    return lanes(lanes), _call("fabs", lanes)


@_instruction
def largest(typing: Any, lanes: Any) -> Any:
    """The maximum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = values[0]
        for bit in range(lanes.width.bit_length() - 1):
            other = _shuffled(builder, best, [lane ^ 1 << bit for lane in range(lanes.width)])
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return context.cast(builder, builder.extract_element(best, _INT32(0)), lanes.number, types.float64)

    return types.float64(lanes), emit


@_instruction
def odd_bits(typing: Any, number: Any) -> Any:
    """1 if an odd count of an integer's bits is set, else 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(builder.ctpop(values[0]), ir.IntType(64)(1))

    return types.int64(types.int64), emit


def _define_operator(symbol: Callable[..., Any], opcode: str) -> None:
    @_instruction
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, signature, values: getattr(builder, opcode)(*values)

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, _Lanes) else None)


for _symbol, _opcode in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define_operator(_symbol, _opcode)

"""A numba type that holds one number for each of eight trajectories, so that kernels use vector instructions.

Left to itself, the compiler does not vectorise loads whose address comes from a bit mask. LLVM splits these
vectors to suit the processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from sehlab.model.arrays import Reals

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first use, to run without the GIL, and keep the code on disk if any folder is writable."""
    try:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def whole_lanes(paths: int) -> int:
    return -(-paths // LANES) * LANES


def aligned(*shape: int) -> Reals:
    """An empty array in which no vector straddles two cache lines."""
    size = int(np.prod(shape))
    padded = np.empty(size + LANES)
    skip = -padded.ctypes.data // 8 % LANES
    return padded[skip : skip + size].reshape(shape)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    assert kind.layout == "C"
    assert kind.dtype == types.float64
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, arguments: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _instruction(typed: Callable[..., Any]) -> Any:
    return intrinsic(typed)


@_instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes that start at a flat index. As everywhere in numba, bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=8)

    return _LANES(array, types.intp), emit


@_instruction
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _LANES), emit


@_instruction
def spread(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(types.float64), emit


@_instruction
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return _LANES(a, b, c), lambda context, builder, signature, values: _call(builder, "fmuladd", values)


@_instruction
def magnitude(typing: Any, lanes: Any) -> Any:
    return _LANES(lanes), lambda context, builder, signature, values: _call(builder, "fabs", values)


@_instruction
def largest(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = values[0]
        for bit in range(LANES.bit_length() - 1):
            other = _shuffled(builder, best, [lane ^ 1 << bit for lane in range(LANES)])
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, ir.IntType(32)(0))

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
        return _LANES(a, b), lambda context, builder, signature, values: getattr(builder, opcode)(*values)

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


for _symbol, _opcode in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define_operator(_symbol, _opcode)

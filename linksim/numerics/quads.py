"""Four complex numbers in a vector register, for the kernels that Numba cannot vectorise itself.

A quad is an LLVM vector (re₀, im₀, …, re₃, im₃) of either precision, so it suits any processor.
Quads exist inside kernels only. They have +, − and ×, element by element.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

Quad = Any

_MAY_FUSE = ("contract",)
_SWAPPED = [1, 0, 3, 2, 5, 4, 7, 6]
_REALS, _IMAGINARIES = [0, 0, 2, 2, 4, 4, 6, 6], [1, 1, 3, 3, 5, 5, 7, 7]
_REAL_OF_FIRST_IMAGINARY_OF_SECOND = [0, 9, 2, 11, 4, 13, 6, 15]


class _QuadType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.part = element.underlying_float
        super().__init__(f"Quad({element})")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, quad: _QuadType) -> None:
        super().__init__(manager, quad, ir.VectorType(manager[quad.part].get_value_type(), 8))


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 4] of a contiguous array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return (_QuadType(array.dtype)(array, index), emit) if array.is_c_contig else None


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, quad: Any) -> Any:
    """array.flat[index : index + 4] = quad, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return (types.void(array, index, quad), emit) if array.is_c_contig else None


@intrinsic  # type: ignore[untyped-decorator]
def repeated(_: Any, value: Any) -> Any:
    """One complex number, four times."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        quad = context.get_value_type(signature.return_type)(ir.Undefined)
        for part in (0, 1):
            real = builder.extract_value(arguments[0], part)
            quad = builder.insert_element(quad, real, ir.IntType(32)(part))
        return _pick(builder, quad, quad, [0, 1] * 4)

    return _QuadType(value)(value), emit


def _operation(build: Callable[..., Any]) -> Any:
    """A function for kernels, from one that builds its instructions on two quads."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda context, builder, signature, quads: build(builder, *quads)

    typed.__name__ = build.__name__
    return intrinsic(typed)


@_operation
def plus_j_times(builder: Any, a: Quad, b: Quad) -> Quad:
    """a + jb"""
    return _subtract_and_add(builder, a, _pick(builder, b, b, _SWAPPED))


@_operation
def times_conjugate(builder: Any, a: Quad, b: Quad) -> Quad:
    """a b*"""
    straight, crossed = _partial_products(builder, a, b)
    return _subtract_and_add(builder, straight, builder.fneg(crossed))


@_operation
def _times(builder: Any, a: Quad, b: Quad) -> Quad:
    return _subtract_and_add(builder, *_partial_products(builder, a, b))


@intrinsic  # type: ignore[untyped-decorator]
def transposed(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the matrix whose rows are these four quads."""

    def emit(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        def pick(first: Quad, second: Quad, *places: int) -> Quad:
            return _pick(builder, first, second, [2 * p + part for p in places for part in (0, 1)])

        evens = pick(*rows[:2], 0, 4, 2, 6), pick(*rows[2:], 0, 4, 2, 6)
        odds = pick(*rows[:2], 1, 5, 3, 7), pick(*rows[2:], 1, 5, 3, 7)
        halves = (0, 1, 4, 5), (2, 3, 6, 7)
        columns = [pick(*pair, *half) for half in halves for pair in (evens, odds)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(a, 4)(a, b, c, d), emit


def _define(symbol: Callable[..., Any], operation: Any) -> None:
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda.
        return (lambda a, b: operation(a, b)) if isinstance(a, _QuadType) and a == b else None

    overload(symbol)(choose)


_define(operator.add, _operation(lambda builder, a, b: builder.fadd(a, b)))
_define(operator.sub, _operation(lambda builder, a, b: builder.fsub(a, b)))
_define(operator.mul, _times)


def _partial_products(builder: Any, a: Quad, b: Quad) -> tuple[Quad, Quad]:
    """(Re a, Im a) Re b and (Im a, Re a) Im b."""
    return (
        builder.fmul(a, _pick(builder, b, b, _REALS), flags=_MAY_FUSE),
        builder.fmul(_pick(builder, a, a, _SWAPPED), _pick(builder, b, b, _IMAGINARIES)),
    )


def _subtract_and_add(builder: Any, a: Quad, b: Quad) -> Quad:
    """(Re a − Re b, Im a + Im b)"""
    parts = builder.fsub(a, b, flags=_MAY_FUSE), builder.fadd(a, b, flags=_MAY_FUSE)
    return _pick(builder, *parts, _REAL_OF_FIRST_IMAGINARY_OF_SECOND)


def _pick(builder: Any, first: Quad, second: Quad, places: list[int]) -> Quad:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), 8)(places))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(_QuadType(array_type.dtype)).as_pointer())

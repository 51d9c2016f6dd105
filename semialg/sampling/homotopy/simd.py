"""A numba type for LANES complex numbers that are computed on at once, in vector registers.

Left to itself, the compiler vectorises the tracker's short loops poorly. In memory, an array of shape
(entries, 2, LANES) holds the real and the imaginary parts of each entry. The functions here exist only
inside compiled code. numba's cache does not notice edits to this file: clear __pycache__ after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from semialg.algebra.kernels import kernel

# Callers leave out an intrinsic's first parameter, which type checkers cannot know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_ZERO, _ONE = ir.Constant(_VECTOR, [0.0] * LANES), ir.Constant(_VECTOR, [1.0] * LANES)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ComplexLanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


class _Arithmetic:
    """Emits vector instructions, letting products and sums fuse."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder
        self.add, self.sub, self.mul, self.div = (
            lambda a, b, emit=emit: emit(a, b, flags=("contract", "reassoc", "nsz"))
            for emit in (builder.fadd, builder.fsub, builder.fmul, builder.fdiv)
        )

    def square(self, z: Any) -> Any:
        return self.add(self.mul(z[0], z[0]), self.mul(z[1], z[1]))

    def root(self, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return self.builder.call(function, [vector])


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real and imaginary vectors. A plain number goes to every lane."""
    if not isinstance(kind, Lanes):
        number = context.cast(builder, value, kind, types.complex128)
        first, everywhere = ir.IntType(32)(0), ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        singles = [builder.insert_element(_ZERO, builder.extract_value(number, i), first) for i in range(2)]
        return [builder.shuffle_vector(single, _ZERO, everywhere) for single in singles]
    return [builder.extract_value(value, i) for i in range(2)]


def _emit(formula: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [_parts(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]
        return cgutils.make_anonymous_struct(builder, formula(_Arithmetic(builder), *given))

    return Lanes()(*kinds), generate


def _slots(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    entry = builder.gep(builder.bitcast(data, _PAIR.as_pointer()), [values[1]])
    return [cgutils.gep_inbounds(builder, entry, 0, i) for i in range(2)]


@intrinsic
def load(typing: Any, array: Any, entry: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(slot, align=8) for slot in _slots(context, builder, signature, values)]
        return cgutils.make_anonymous_struct(builder, parts)

    return Lanes()(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, entry: Any, z: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        slots = _slots(context, builder, signature, values)
        for part, slot in zip(_parts(context, builder, z, values[2]), slots, strict=True):
            builder.store(part, slot, align=8)

    return types.void(array, types.intp, z), generate


@intrinsic
def broadcast(typing: Any, z: Any) -> Any:
    return _emit(lambda do, z: z, z)


@intrinsic
def conjugate(typing: Any, z: Any) -> Any:
    return _emit(lambda do, z: (z[0], do.sub(_ZERO, z[1])), z)


@intrinsic
def square(typing: Any, z: Any) -> Any:
    """|z|^2."""
    return _emit(lambda do, z: (do.square(z), _ZERO), z)


@intrinsic
def root(typing: Any, z: Any) -> Any:
    """The square root of the real part."""
    return _emit(lambda do, z: (do.root(z[0]), _ZERO), z)


@intrinsic
def reciprocal(typing: Any, z: Any) -> Any:
    def formula(do: _Arithmetic, z: Any) -> Any:
        inverse = do.div(_ONE, do.square(z))
        return do.mul(z[0], inverse), do.mul(do.sub(_ZERO, z[1]), inverse)

    return _emit(formula, z)


@intrinsic
def scaled(typing: Any, z: Any, factor: Any) -> Any:
    """z times the real part of the factor."""
    return _emit(lambda do, z, w: (do.mul(z[0], w[0]), do.mul(z[1], w[0])), z, factor)


@intrinsic
def choose(typing: Any, test: Any, z: Any, otherwise: Any) -> Any:
    """z in the lanes where the real part of the test is positive."""

    def formula(do: _Arithmetic, test: Any, z: Any, w: Any) -> Any:
        positive = do.builder.fcmp_ordered(">", test[0], _ZERO)
        return [do.builder.select(positive, a, b) for a, b in zip(z, w, strict=True)]

    return _emit(formula, test, z, otherwise)


def _define(operation: Any, formula: Callable[..., Any]) -> None:
    @type_callable(operation)
    def _type(context: Any) -> Any:
        return lambda z, w: z if isinstance(z, Lanes) else None

    for other in (Lanes, types.Number):

        @lower_builtin(operation, Lanes, other)
        def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _emit(formula, *signature.args)[1](context, builder, signature, values)


_define(operator.add, lambda do, z, w: (do.add(z[0], w[0]), do.add(z[1], w[1])))
_define(operator.sub, lambda do, z, w: (do.sub(z[0], w[0]), do.sub(z[1], w[1])))
_define(
    operator.mul,
    lambda do, z, w: (
        do.sub(do.mul(z[0], w[0]), do.mul(z[1], w[1])),
        do.add(do.mul(z[0], w[1]), do.mul(z[1], w[0])),
    ),
)


@kernel
def exercise(entries: Any) -> None:
    """Every operation once. Entry 1 becomes z |z| + 2i where entry 0, z, has Re z > 0, else z*^2 - 1/z."""
    z = load(entries, 0)
    dual = conjugate(z)
    store(
        entries, 1, choose(z, scaled(z, root(square(z))) + broadcast(1j) * 2.0, dual * dual - reciprocal(z))
    )

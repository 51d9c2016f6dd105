"""What a symbol's assumptions ask of its values.

sympy drops a relation that they imply: with `nonnegative=True`, `x >= 0` is True before we see it. So the
assumptions themselves must count as constraints.
"""

from collections.abc import Sequence

import sympy as sp

from semialg.errors import SemialgError

_SIGNS = {-1: "negative", 0: "zero", 1: "positive"}
_RELATIONS = {(1,): sp.Gt, (0, 1): sp.Ge, (-1,): sp.Lt, (-1, 0): sp.Le, (0,): sp.Eq, (-1, 1): sp.Ne}
# Every real number agrees on the first four, and the others follow from its sign.
_OF_REALS = {"commutative", "complex", "finite", "hermitian", "real", "extended_real"}
_OF_NO_REAL = {"infinite", "imaginary"}
_OF_SIGN = {
    prefix + name for prefix in ("", "extended_") for sign in _SIGNS.values() for name in (sign, f"non{sign}")
}


def allowed_signs(symbol: sp.Symbol) -> tuple[int, ...]:
    """The signs that the symbol may take. An assumption that asks for more than a sign is refused."""
    stated = symbol._assumptions_orig
    for name, value in stated.items():
        is_harmless = name in (_OF_REALS if value else _OF_NO_REAL) or value is None
        if not (is_harmless or name in _OF_SIGN):
            raise SemialgError(
                f"The symbol {symbol} was made with {name}={value}, which cannot be honoured: variables "
                "range over the real numbers. Make it with real=True or with a sign, such as "
                "nonnegative=True, and state the rest as polynomial relations, such as Eq(x*(x - 1), 0)."
            )
    return tuple(
        sign
        for sign in _SIGNS
        if all(getattr(sp.S(sign), f"is_{name}") == stated[name] for name in _OF_SIGN & stated.keys())
    )


def sign_conditions(variables: Sequence[sp.Symbol]) -> tuple[dict[sp.Symbol, sp.Symbol], list[sp.Basic]]:
    """A real symbol for each variable that assumes a sign, and those signs as relations in the new ones."""
    plain, conditions = {}, []
    for variable in variables:
        if len(signs := allowed_signs(variable)) < len(_SIGNS):
            plain[variable] = type(variable)(variable.name, real=True)
            conditions.append(_RELATIONS[signs](plain[variable], 0) if signs else sp.false)
    return plain, conditions

"""sympy objects as JSON trees. Reading one builds known classes from built arguments, and runs no text."""

from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.functions.special.hyper import TupleArg
from sympy.logic.boolalg import BooleanFunction

from semialg.errors import SemialgError

_CONSTANTS = {
    type(c).__name__: c
    for c in (
        *(sp.pi, sp.E, sp.I, sp.oo, -sp.oo, sp.EulerGamma, sp.GoldenRatio, sp.Catalan),
        *(sp.true, sp.false, sp.S.Reals, sp.S.EmptySet, sp.S.UniversalSet),
    )
}
# These keep the arguments that they are given, so a stored 9**9**9 stays a tree.
_UNEVALUATED = (sp.Add, sp.Mul, sp.Pow, sp.Function, sp.Rel, sp.Min, sp.Max, BooleanFunction)
_CONTAINERS = (sp.Tuple, TupleArg, ExprCondPair, sp.ConditionSet, sp.ProductSet, sp.Interval, sp.CRootOf)
_CLASSES = {
    cls.__name__: cls
    for cls in (*vars(sp).values(), *_CONTAINERS)
    if isinstance(cls, type) and issubclass(cls, _UNEVALUATED + _CONTAINERS) and cls is not sp.Function
}


def to_tree(node: sp.Basic) -> list[Any]:
    if node.is_Rational:
        return ["Rational", hex(node.p), hex(node.q)]
    if node.is_Float:
        sign, mantissa, exponent, _ = node._mpf_
        return ["Float", hex(-mantissa if sign else mantissa), int(exponent), node._prec]
    if isinstance(node, sp.Symbol):
        assumptions = dict(sorted(node._assumptions_orig.items()))
        if isinstance(node, sp.Dummy):
            return ["Dummy", node.name, assumptions, int(node.dummy_index)]
        return ["Symbol", node.name, assumptions]
    name = type(node).__name__
    if name in _CONSTANTS:
        return [name]
    if _CLASSES.get(name) is not type(node):
        raise SemialgError(f"A {name} cannot be stored: {node}. Write it with sympy's standard functions.")
    return [name, *map(to_tree, node.args)]


def from_tree(tree: list[Any]) -> sp.Basic:
    """Raises ValueError, TypeError or LookupError on a tree that `to_tree` did not write."""
    if not isinstance(tree, list):
        raise TypeError(f"expected an expression tree, not {tree!r:.40}")
    name, *parts = tree
    if name == "Rational":
        return sp.Rational(int(parts[0], 16), int(parts[1], 16))
    if name == "Float":
        mantissa, exponent, bits = int(parts[0], 16), int(parts[1]), int(parts[2])
        if not (0 < bits < 10**6 and abs(exponent) < 10**6):
            raise ValueError("a number is out of range")
        return sp.Float((int(mantissa < 0), abs(mantissa), exponent, mantissa.bit_length()), precision=bits)
    if name == "Symbol":
        return sp.Symbol(parts[0], **parts[1])
    if name == "Dummy":
        return sp.Dummy(parts[0], dummy_index=parts[2], **parts[1])
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    cls, arguments = _CLASSES[name], [from_tree(part) for part in parts]
    if issubclass(cls, _CONTAINERS) or cls in (sp.And, sp.Or, sp.hyper, sp.meijerg):
        return cls(*arguments)
    return cls(*arguments, evaluate=False)

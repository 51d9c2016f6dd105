"""An L, recovered as a union of basic sets, and how inequalities are written."""

import json
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import sympy as sp
import tree_sitter
import tree_sitter_julia
import z3
from hypothesis import given
from hypothesis import strategies as st

import semialg as sa
from semialg.algebra.inequalities import as_relation, in_words
from semialg.plain_text import formula
from semialg.reporting.report import report
from tests.outputs.test_exports import polynomial_at, solver_at

x, y, z = sp.symbols("x y z", real=True)
POINTS = list(product([Fraction(k, 2) for k in (-1, 1, 3, 5)], repeat=2))
EXPECTED = [0 < a < 2 and 0 < b < 2 and min(a, b) < 1 for a, b in POINTS]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """After saving and loading."""
    shape = sa.Measure("0 <= x <= 2 and 0 <= y <= 2 and (x <= 1 or y <= 1)", (x, y))
    folder = tmp_path_factory.mktemp("union") / "saved"
    sa.Recipe(shape, 3, samples=500).run("synchronous").save(folder)
    return sa.load(folder)


def test_the_set_its_inequalities_and_its_points_agree(found):
    refined, at = found.refined, [{x: sp.S(a), y: sp.S(b)} for a, b in POINTS]
    assert list(refined.contains(np.array(POINTS, dtype=float))) == EXPECTED
    assert [bool(refined.set.condition.subs(p)) for p in at] == EXPECTED
    assert [all(g.subs(p) >= 0 for g in refined.inequalities) for p in at] == EXPECTED
    assert refined.points.min(axis=1).max() < 1.001
    assert [part.volume for part in refined.components] == pytest.approx([3], rel=0.03)
    assert "x <= 1 or y <= 1" in repr(found) and "</math> or <math>" in report(found)


def test_every_export_has_the_union(found, imported):
    export = found.refined.export
    module = imported(export("sympy"))
    assert module["region"] == found.refined.set and [module["contains"](p) for p in POINTS] == EXPECTED
    assert list(imported(export("numpy"))["contains"](np.array(POINTS, dtype=float))) == EXPECTED
    for more in ("", "(assert set.contains)"):
        assert [solver_at(export("smtlib"), p, more).check() == z3.sat for p in POINTS] == EXPECTED
    data = json.loads(export("json"))
    choices = [g.get("alternatives", [[g]]) for g in data["inequalities"]]
    held = [
        all(any(all(polynomial_at(g, p) >= 0 for g in own) for own in c) for c in choices) for p in POINTS
    ]
    assert held == EXPECTED and data["version"] == 2
    assert "Or[x <= 1, y <= 1]" in export("mathematica") and r"\text{ or }" in export("latex")
    julia = tree_sitter.Parser(tree_sitter.Language(tree_sitter_julia.language()))
    assert not julia.parse(export("julia").encode()).root_node.has_error
    assert all("OFFERS" in export(format) for format in ("julia", "matlab"))


@pytest.mark.parametrize(
    ("polynomial", "text"),
    [
        (1 - z, "z <= 1"),
        (2 * x + 1, "x >= -1/2"),
        (y - x**2, "y >= x**2"),
        (4 - x**2 - y**2, "x**2 + y**2 <= 4"),
        (sp.Mul(-1, x - 1, x + 2), "(x - 1)*(x + 2) <= 0"),
        (0.25 - x, "x <= 0.25"),
    ],
)
def test_inequalities_are_written_as_a_person_would(polynomial, text):
    assert in_words(polynomial, formula) == text


@given(st.lists(st.integers(-3, 3), min_size=6, max_size=6))
def test_the_written_form_holds_at_the_same_points(numbers):
    *coefficients, a, b = numbers
    polynomial = sp.Matrix(coefficients).dot([1, x, y, x * y])
    at = {x: a, y: b}
    assert bool(as_relation(polynomial).subs(at).doit()) == bool(polynomial.subs(at) >= 0)

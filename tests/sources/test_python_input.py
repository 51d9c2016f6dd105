"""Declarations and points as people write them in Python."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import semialg as sa
from semialg.algebra.expressions.cases import without_kinks
from semialg.sources.origin import origin_notes

x, y = sp.symbols("x y", real=True)


@pytest.fixture(scope="module")
def arc():
    up = sp.Symbol("y", positive=True)
    return sa.Recipe(sa.Measure(sp.Eq(x**2 + up**2, 1) & (up >= 0), "x y"), degree=2, samples=300).run()


def test_a_positive_symbol_keeps_the_semicircle_a_semicircle(arc):
    assert arc.recipe.source.moments(1)[0, 1] == 2 / sp.pi
    assert arc.best.contains([[0, 1], [0, -1]]).tolist() == [True, False]
    assert (0, 1) in arc.best.set and (0, -1) not in arc.best.set


@pytest.mark.parametrize(
    ("assumption", "mean"),
    [
        ({"nonnegative": True}, 1),
        ({"negative": True}, -0.5),
        ({"positive": False}, -0.5),
        ({"nonzero": True}, 0.5),
    ],
)
def test_a_sign_cuts_the_region(assumption, mean):
    t = sp.Symbol("t", **assumption)
    assert sa.Measure((t + 1) * (t - 2) <= 0, t).moments(1)[1] == sp.Rational(mean)


def test_signs_are_constraints_of_a_problem():
    a, b = sp.symbols("a b", nonnegative=True)
    found = sa.Recipe(sa.Minimizers(a + b, [a >= 0, b >= 0, a**2 + b**2 <= 1], (a, b)), samples=100).run()
    assert np.allclose(found.atoms, [[0, 0]], atol=1e-6) and abs(found.bound) < 1e-6


@pytest.mark.parametrize("name", ["integer", "rational", "odd", "prime", "imaginary", "irrational"])
def test_other_assumptions_are_refused_by_name(name):
    n = sp.Symbol("n", **{name: True})
    for source in (sa.Measure(sp.Le(n**2, 9, evaluate=False), n), sa.Minimizers(n**2, [], n)):
        with pytest.raises(sa.SemialgError, match=f"{name}=True"):
            source.moments(2)


def test_variables_and_formulas_may_be_text():
    assert sa.Measure("x^2 + y^2 == 1 and y >= 0", "x, y", "1 + y") == sa.Measure(
        sp.Eq(x**2 + y**2, 1) & (y >= 0), (x, y), 1 + y
    )
    assert sa.Minimizers("x y", ["0 <= x <= 1", "y = x"], "x y").objective == x * y
    assert [v.name for v in sa.Atomic([[1, 2]], "x[1, 2] b").variables] == ["x[1, 2]", "b"]
    with pytest.raises(sa.SemialgError, match="character"):
        sa.Measure("__import__('os').getcwd()", "x")


def test_names_stand_for_the_symbols_in_the_formulas():
    u, v = sp.symbols("u v")
    assert sa.Measure(u**2 + v**2 <= 1, "v u").variables == (v, u)


@pytest.mark.parametrize("region", [x**2 == 1, (x**2 + y**2 == 1) & (y >= 0), [y >= 0, x == y]])
def test_double_equals_is_told_to_use_eq(region):
    with pytest.raises(sa.SemialgError, match=r"sympy\.Eq"):
        sa.Measure(region, (x, y)).moments(1)
    with pytest.raises(sa.SemialgError, match=r"sympy\.Eq"):
        sa.Minimizers(x, region, (x, y))


def test_abs_max_and_min_make_regions():
    assert sa.Measure(abs(x) + abs(y) <= 1, (x, y)).moments(2)[2, 0] == sp.Rational(1, 6)
    # The boundary of a square: x^2 is 1 on two sides, and has the mean 1/3 on the others.
    assert sa.Measure(sp.Eq(sp.Max(abs(x), abs(y)), 1), (x, y)).moments(2)[2, 0] == sp.Rational(2, 3)
    assert set(sa.Minimizers(x, sp.Min(x, y) >= 1, (x, y)).constraints) == {x >= 1, y >= 1}
    with pytest.raises(sa.SemialgError, match="several cases"):
        sa.Minimizers(x, abs(x) >= 1, (x, y))


_kinked = st.recursive(
    st.sampled_from([x, y, x - 1, x + y, 2 - y]),
    lambda parts: st.one_of(
        parts.map(abs), *(st.builds(join, parts, parts) for join in (sp.Max, sp.Min, sp.Add, sp.Mul))
    ),
    max_leaves=3,
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(_kinked, st.sampled_from([sp.Eq, sp.Ne, sp.Le, sp.Gt]))
def test_splitting_into_cases_keeps_the_set(side, compare):
    relation = compare(side, 1)
    split = without_kinks(relation)
    assert not split.has(sp.Abs, sp.Max, sp.Min)
    for a, b in [(-2, 1), (-1, -1), (0, 1), (1, 0), (1, 3), (2, -1), (0, 0)]:
        at = {x: sp.S(a), y: sp.S(b)}
        assert split.xreplace(at) == relation.xreplace(at)


@pytest.mark.parametrize("matrix", [sp.Matrix([[x + 1, y], [y, 1]]), np.array([[x + 1, y], [y, 1]])])
def test_a_matrix_is_no_constraint(matrix):
    with pytest.raises(sa.SemialgError, match="principal minor"):
        sa.Minimizers(x, [matrix], (x, y))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(["x", "Y", "label", "id", "mass"]), st.sampled_from([pd.DataFrame, dict, "records"]))
def test_a_table_is_matched_by_name(order, kind):
    columns = {"x": [1.5, 2.5], "Y": [10.5, 20.5], "label": ["a", "b"], "id": [7, 8], "mass": [1, 3]}
    table = {title: columns[title] for title in order}
    table = pd.DataFrame(table).to_records(index=False) if kind == "records" else kind(table)
    cloud = pickle.loads(pickle.dumps(sa.Atomic(table, "x y", "mass")))
    assert np.array(cloud.points, float).tolist() == [[1.5, 10.5], [2.5, 20.5]] and list(
        map(float, cloud.weights)
    ) == [1, 3]
    assert "label" in origin_notes(cloud)[0]


def test_other_titles_go_by_position_unless_one_contradicts():
    assert np.array(sa.Atomic(pd.DataFrame([[1.5, 2.5]]), "x y").points, float).tolist() == [[1.5, 2.5]]
    with pytest.raises(sa.SemialgError, match="do not match"):
        sa.Atomic(pd.DataFrame([[1.5, 2.5]], columns=["y", "t"]), "x y")


def test_masked_points_are_left_out_and_the_result_says_so():
    points = np.ma.masked_equal([[0.0, 1.0], [-999.0, 5.0], [2.0, 3.0]], -999.0)
    found = sa.Recipe(sa.Atomic(points, "x y", [1, 5, 1]), degree=2, samples=50).run()
    assert np.allclose(sorted(found.atoms.tolist()), [[0, 1], [2, 3]]) and np.allclose(found.weights, 0.5)
    assert found.notes[0] == "The mask leaves out 1 point of 3."


def test_membership_and_kappa_take_tables_and_masks(arc):
    table = pd.DataFrame({"name": ["top", "bottom"], "y": [1.0, -1.0], "x": [0.0, 0.0]})
    assert arc.best.contains(table).tolist() == [True, False]
    assert arc.best.contains(table.iloc[0])
    assert arc.best.contains(np.ma.array([[0, 1], [0, 1]], mask=[[0, 0], [1, 0]])).tolist() == [True, None]
    expected = [float(arc.kappa.subs(dict(zip(arc.variables, p, strict=True)))) for p in ([0, 1], [0, -1])]
    assert np.allclose(arc.kappa_at(table), expected, rtol=1e-9)


def test_the_refined_set_has_a_picture(arc):
    (axes,) = arc.refined.plot().axes
    assert max(len(dots.get_offsets()) for dots in axes.collections) == len(arc.refined.points)

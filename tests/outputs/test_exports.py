import json
import re
from dataclasses import replace
from fractions import Fraction
from math import prod

import mpmath
import numpy as np
import pytest
import sympy as sp
import tree_sitter
import tree_sitter_julia
import z3
from hypothesis import given
from hypothesis import strategies as st
from sympy.parsing.mathematica import parse_mathematica

import semialg as sa
from semialg.reporting.exports.names import inert, mapped

x, y, t = sp.symbols("x y t", real=True)
FORMATS = ["sympy", "numpy", "latex", "mathematica", "julia", "matlab", "smtlib", "json"]
HOSTILE_NAMES = [
    ("lambda", "kappa"),
    ("E", "a_b"),
    ("and", "true"),
    ("x y", "x_y"),
    ("x1", "x_1"),
    ("θ", "theta"),
    ('");\nPWNED(1)\n#', "*) PWNED[1] (*"),
    ("|) (assert false) (|", "\\PWNED{1}%$^^M\u2028"),
    ("", "1"),
]
# Rational points of the unit circle, and two that are off it.
UPPER, LOWER = [(0, 1), (Fraction(3, 5), Fraction(4, 5))], [(0, -1), (Fraction(3, 5), Fraction(-4, 5))]
OFF = [(0, Fraction(1, 2)), (0, 1 + Fraction(1, 10**6))]


def arc_kappa(angle, span, degree):
    """On an arc of a circle the polynomials are trigonometric, and their Gram matrix has a closed form."""
    with mpmath.workdps(120):
        size = 2 * degree + 1
        gram = mpmath.matrix([[mpmath.sinc((j - k) * span / 2) for j in range(size)] for k in range(size)])
        waves = mpmath.matrix([mpmath.expj(k * (angle - span / 2)) for k in range(size)])
        return float((waves.H * mpmath.lu_solve(gram, waves))[0].real)


@pytest.fixture(scope="module", params=["short", "far"])
def cancelling(request):
    """A result whose expanded kappa cancels, rational points of its arc, and the true kappa there."""
    short = request.param == "short"
    center, radius, span, degree = (0, 1, sp.Rational(1, 8), 10) if short else (1000, Fraction(1, 1000), 3, 4)
    point = (center + radius * sp.cos(t), center + radius * sp.sin(t))
    found = sa.Recipe(sa.Parametric(point, {t: (0, span)}, (x, y)), degree, samples=200, refine=False).run()
    slopes = [Fraction(k, 100 if short else 2) for k in (1, 3, 6)]
    points = [
        (center + radius * (1 - s * s) / (1 + s * s), center + radius * 2 * s / (1 + s * s)) for s in slopes
    ]
    values = [arc_kappa(2 * mpmath.atan(float(s)), mpmath.mpf(float(span)), degree) for s in slopes]
    return found, points, pytest.approx(values, rel=1e-7)


def smt_number(value):
    value = Fraction(value)
    return (
        f"(/ (- 0 {-value.numerator}) {value.denominator})"
        if value < 0
        else f"(/ {value.numerator} {value.denominator})"
    )


def solver_at(text, point, more=""):
    names = re.findall(r"^\(declare-const (.*) Real\)$", text, re.MULTILINE)
    solver = z3.Solver()
    solver.from_string(
        text + "".join(f"(assert (= {n} {smt_number(c)}))" for n, c in zip(names, point, strict=True)) + more
    )
    return solver


def without(text, start):
    return "".join(line for line in text.splitlines(keepends=True) if not line.startswith(start))


def polynomial_at(data, point):
    pairs = zip(data["coefficients"], data["exponents"], strict=True)
    return sum(Fraction(c) * prod(v**k for v, k in zip(point, power, strict=True)) for c, power in pairs)


@pytest.mark.parametrize("squares", [False, True])
def test_sympy_and_json_lose_nothing_to_cancellation(cancelling, imported, squares):
    found, points, expected = cancelling
    module = imported(found.export("sympy", sum_of_squares=squares))
    at = [{x: sp.S(a), y: sp.S(b)} for a, b in points]
    assert [float(module["kappa"].xreplace(p)) for p in at] == expected
    assert [float(found.kappa.xreplace(p)) for p in at] == expected
    assert all(module["contains"](p) for p in found.points[:1])
    data = json.loads(found.export("json", sum_of_squares=squares))
    if squares:
        assert len(module["orthonormal"]) == 2 * found.degree + 1
        assert [float(sum(polynomial_at(q, p) ** 2 for q in data["orthonormal"])) for p in points] == expected
    else:
        assert [float(polynomial_at(data["kappa"], p)) for p in points] == expected


def test_numpy_loses_nothing_to_cancellation(cancelling, imported):
    found, points, expected = cancelling
    module = imported(found.export("numpy"))
    assert list(module["kappa"](np.array(points, dtype=float))) == expected
    assert (module["contains"](found.candidates) == (found.kappa_values <= found.tau)).all()


@pytest.mark.parametrize("squares", [False, True])
def test_z3_reads_kappa_without_cancellation(cancelling, squares):
    found, points, expected = cancelling
    text, values = found.export("smtlib", sum_of_squares=squares), []
    for point in points:
        solver = solver_at(text, point, "(declare-const k Real)(assert (= k set.kappa))")
        assert solver.check() == z3.sat
        values.append(float(solver.model()[z3.Real("k")].as_fraction()))
    assert values == expected


def test_mathematica_kappa_is_exact_and_right(semicircle):
    text = re.search(r"^kappa = (.*?);", semicircle.export("mathematica"), re.MULTILINE | re.DOTALL)[1]
    assert "." not in text
    kappa = parse_mathematica(re.sub(r"(\d+)\*\^(-?\d+)", r"(\1*10^(\2))", " ".join(text.split())))
    assert float(kappa.subs({"x": 0, "y": 1})) == pytest.approx(arc_kappa(mpmath.pi / 2, mpmath.pi, 2))


@pytest.mark.parametrize("names", [("x", "y"), *HOSTILE_NAMES])
def test_consumers_decide_membership_whatever_the_names(renamed, imported, names):
    found = renamed(*names)
    points, expected = UPPER + LOWER + OFF, [True] * 2 + [False] * 4
    for owner in (found, found.refined):
        module = imported(owner.export("sympy"))
        assert [v.name for v in module["variables"]] == list(names)
        assert [module["contains"](p) for p in points] == expected
        assert list(imported(owner.export("numpy"))["contains"](np.array(points, dtype=float))) == expected
        text = owner.export("smtlib")
        assert [solver_at(text, p).check() == z3.sat for p in points] == expected
        assert json.loads(owner.export("json"))["variables"] == list(names)
    assert module["region"] == found.refined.set


@pytest.mark.parametrize("names", HOSTILE_NAMES)
def test_names_and_notes_stay_text(renamed, names):
    found = replace(renamed(*names), notes=("\n".join(names),))
    julia = tree_sitter.Parser(tree_sitter.Language(tree_sitter_julia.language()))
    for owner in (found, found.refined):
        for format in ("latex", "mathematica", "julia", "matlab"):
            text = owner.export(format)
            code = re.sub(r"\(\*.*?\*\)", "", text) if format == "mathematica" else without(text, ("#", "%"))
            assert text.isascii() and not re.search(r"PWNED[(\[{]|\\PWNED", code)
            assert all(code.count(a) == code.count(b) for a, b in ("()", "[]", "{}"))
        assert not julia.parse(owner.export("julia").encode()).root_node.has_error
    shown = found._repr_latex_()
    assert shown.count("$") == 2 and "\\PWNED" not in shown and "\n" not in shown


def test_z3_finds_the_users_names_and_proves_a_bound(renamed):
    text = renamed("θ", "tau").refined.export("smtlib")
    solver = z3.Solver()
    solver.from_string(text + "(assert (or (> |θ| 1) (< tau 0)))")
    assert solver.check() == z3.unsat


def test_inexact_equations_are_asserted_with_a_tolerance(semicircle):
    """Two rounded copies of one circle have no common zero, which is not what they mean."""
    found = replace(semicircle, equations=(x**2 + y**2 - 1.0000000001, x**2 + y**2 - 0.9999999999))
    text = found.export("smtlib")
    assert [solver_at(text, p).check() == z3.sat for p in UPPER + OFF] == [True, True, False, False]


def test_a_single_point_has_a_constant_kappa(imported):
    found = sa.Recipe(sa.Atomic([(2, 3)], (x, y)), degree=1).run()
    for squares in (False, True):
        texts = {format: found.export(format, sum_of_squares=squares) for format in FORMATS}
        assert float(imported(texts["sympy"])["kappa"]) == 1
        assert list(imported(texts["numpy"])["contains"]([(2, 3), (2, 4)])) == [True, False]
        assert solver_at(texts["smtlib"], (2, 3)).check() == z3.sat


@pytest.mark.parametrize("case", ["semicircle", "segment", "atoms", "interval"])
def test_membership_is_as_tolerant_as_contains(case, request, imported):
    found, rng = request.getfixturevalue(case), np.random.default_rng(0)
    base = rng.choice(np.vstack([found.candidates, found.refined.points]), 300)
    points = base + rng.normal(size=base.shape) * 10.0 ** rng.uniform(-14, 0, (300, 1))
    for owner in (found, found.refined):
        expected = owner.contains(points)
        assert expected.any() and not expected.all()
        assert (imported(owner.export("numpy"))["contains"](points) == expected).all()
        contains = imported(owner.export("sympy"))["contains"]
        assert [contains(p) for p in points[:25]] == list(expected[:25])
        text = without(owner.export("smtlib"), "(assert ") + "(assert set.contains)"
        assert [solver_at(text, p).check() == z3.sat for p in points[:8]] == list(expected[:8])


def test_irrational_and_factored_conditions(semicircle, imported):
    root = sp.CRootOf(t**5 - t - 1, 0)
    walls = ((y - sp.sqrt(2) / 3) * (sp.pi - x), root - 2 ** sp.Rational(1, 3) * x / 7)
    refined, point = replace(semicircle.refined, inequalities=walls), UPPER[1]
    at = {x: sp.S(point[0]), y: sp.S(point[1])}
    expected = pytest.approx([float(g.xreplace(at)) for g in walls], rel=1e-14)
    assert [float(g.xreplace(at)) for g in imported(refined.export("sympy"))["inequalities"]] == expected
    assert [
        float(polynomial_at(g, point)) for g in json.loads(refined.export("json"))["inequalities"]
    ] == expected
    assert [solver_at(refined.export("smtlib"), p).check() for p in (point, (1, 0))] == [z3.sat, z3.unsat]
    assert "2^(1/2)" in refined.export("mathematica") and "Pi" in refined.export("mathematica")


def test_a_notebook_shows_the_sets_and_the_doubts(semicircle):
    shown = replace(semicircle, notes=("The rank of M_2 is doubtful.",))._repr_latex_()
    assert r"y \ge 0" in shown and r"\kappa_{2} \le" in shown and "is doubtful" in shown
    assert r"\kappa" not in semicircle.refined._repr_latex_()


def test_an_unknown_format_is_named(semicircle):
    with pytest.raises(sa.SemialgError, match="Did you mean 'latex'"):
        semicircle.export("laetx")
    assert all(semicircle.export(format.upper()).endswith("\n") for format in FORMATS)


@given(st.lists(st.text(max_size=5) | st.sampled_from(["v", "vv", "if", "ifv", "x", "x!"]), unique=True))
def test_mapped_names_are_legal_and_distinct(names):
    new = mapped(names, {"if"})
    assert len(set(new)) == len(names) and "if" not in new
    assert all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in new)
    assert all(a == b for a, b in zip(names, new, strict=True) if a in ("v", "vv", "ifv", "x"))
    assert not re.search(r'[\n\r*\\"^]', inert("".join(names)))

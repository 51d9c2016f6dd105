import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from semialg.algebra.expressions.parser import MAX_LENGTH, parse_condition, parse_expression
from semialg.errors import SemialgError

x, y, z = XYZ = sp.symbols("x y z", real=True)
R = sp.Rational


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + y**3", x**2 + y**3),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2^-1*x", x / 2),
        ("x - y - z", x - y - z),
        ("x/2/3", x / 6),
        ("x/2*y", x * y / 2),
        ("0.1 + .2 + 1e-3 + 2.E+1", R(20301, 1000)),
        ("2x + 3 y z - 2(x + 1)(y - 1)", 2 * x + 3 * y * z - 2 * (x + 1) * (y - 1)),
        ("xy^2 + x^2y", x * y**2 + x**2 * y),
        ("x²\u00a0−\u20092·y³ + z⁻¹ × 10⁻²", x**2 - 2 * y**3 + 1 / (100 * z)),
        ("1e−2 + ½x", R(1, 100) + x / 2),
        ("2πx + √2 + √(1 − x²)", 2 * sp.pi * x + sp.sqrt(2) + sp.sqrt(1 - x**2)),
        ("x^{10} * [y + 1]", x**10 * (y + 1)),
        ("Exp(x) + ln(2) + arccosh(2) + e^y", sp.exp(x) + sp.log(2) + sp.acosh(2) + sp.exp(y)),
        ("max(x, y, 0) + abs(z)", sp.Max(x, y, 0) + abs(z)),
        ("exp(-5000 x^2)", sp.exp(-5000 * x**2)),
    ],
)
def test_expressions(text, expected):
    assert sp.expand(parse_expression(text, XYZ) - expected) == 0


def test_the_constants_of_exact_moments_read_back():
    value = sp.hyper([R(1, 2), R(1, 4)], [R(5, 4)], -16) / (sp.elliptic_k(R(1, 2)) + sp.elliptic_e(1, -3))
    assert parse_expression(str(value)) == value


def test_decimals_are_exact():
    assert parse_expression("0.1 + 0.2") == R(3, 10)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = 1", sp.Eq(x, 1)),
        ("x == y", sp.Eq(x, y)),
        ("x != 0 and y ≠ 0", sp.Ne(x, 0) & sp.Ne(y, 0)),
        ("−1 ≤ x < y ⩽ 1", (sp.Le(-1, x)) & (x < y) & (y <= 1)),
        ("x > 0 | y > 0 & z ≥ 0", (x > 0) | ((y > 0) & (z >= 0))),
        ("(x > 0 OR y > 0) && z > 0", ((x > 0) | (y > 0)) & (z > 0)),
        ("not x > 0 and ~(y > 0)", (x <= 0) & (y <= 0)),
        ("(x + 1)*(y) >= (z)", (x + 1) * y >= z),
    ],
)
def test_conditions(text, expected):
    assert parse_condition(text, XYZ) == expected


@pytest.mark.parametrize("name", ["E", "e", "I", "pi", "gamma", "lambda", "sin", "x[1]", "x(2)", "θ", "x₁"])
def test_a_declared_variable_wins(name):
    v = sp.Symbol(name, real=True)
    assert parse_expression(f"2*{name}^2 + {name}*(y + 1)", [v, y]) == 2 * v**2 + v * (y + 1)


@pytest.mark.parametrize("declared", ["x1 x2", "x_1 x_2", "x[1] x[2]"])
def test_an_index_may_be_spelt_in_any_way(declared):
    a, b = (sp.Symbol(name) for name in declared.split())
    assert parse_expression("x₁x₂² + x_{1} + x[2] + x(1)*x_2", [a, b]) == a * b**2 + a + b + a * b


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("x + w", "undeclared symbol 'w'", 5),
        ("x2 + y2", "undeclared symbol 'x2'", 1),
        ("x + sine(y)", "unknown function 'sine'", 5),
        ("(x + 1", "expected '\\)'", 7),
        ("x + * y", "expected a number", 5),
        ("", "the text ends", 1),
        ("x 2", "operator is missing", 3),
        ("1/2x", "ambiguous", 4),
        ("√2x", "where the root ends", 3),
        ("0,5*x", "Decimals take a point", 2),
        ("|x|", "abs", 1),
        ("sin x", "needs brackets", 5),
        ("sin(x, y)", "takes 1", 1),
        ("x/(1 - 1)", "divides by zero", 2),
        ("x + log(0)", "not a finite real", 5),
        ("x + sqrt(-1)", "not a finite real", 5),
        ("(-8)^(1/3)", "not a finite real", 5),
        ("x \\le 1", "LaTeX", 3),
        ("x >= 1", "condition stands", 1),
        ("__import__('os')", "no meaning", 12),
        ("x.real", "no meaning", 2),
    ],
)
def test_errors_name_the_cause_and_the_place(text, cause, place):
    with pytest.raises(SemialgError, match=cause) as caught:
        parse_expression(text, XYZ)
    assert f"character {place}:" in str(caught.value)
    assert str(caught.value).endswith("\n    " + " " * (place - 1) + "^")


@pytest.mark.parametrize("text", ["x", "x^2 + y^2 - 1", "x > 0 and y", "not x"])
def test_a_condition_needs_a_comparison(text):
    with pytest.raises(SemialgError, match="comparison is missing"):
        parse_condition(text, XYZ)


def test_a_product_that_can_be_cut_in_two_ways_is_refused():
    with pytest.raises(SemialgError, match="more than one product"):
        parse_expression("abc", sp.symbols("a ab bc c"))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a^9^9^9", "digits"),
        ("9^9^9^9", "digits"),
        ("a^101", "degree"),
        ("((a^10)^10)^10", "degree"),
        ("(a+b+c+d+e+f)^80", "terms"),
        ("(a+b+c+d+e+f)^10 * (a+b+c+d+e+2f)^10", "terms"),
        ("exp(80*log(a+b+c+d+e+f))", "terms"),
        ("(a+b+c+d+e+f)^80.5", "terms"),
        ("1e999999999", "digits"),
        ("9" * 5000, "digits"),
        ("*".join(["9^999"] * 500), "digits"),
        ("exp(exp(exp(exp(9))))", "digits"),
        ("2^(a + 10^12)", "digits"),
        ("exp(10^12*log(9))", "logarithm"),
        ("12^0.123456789", "decimals"),
        ("(" * 5000 + "a" + ")" * 5000, "nesting"),
        ("-" * 5000 + "a", "nesting"),
        ("a+" * MAX_LENGTH, "characters"),
    ],
    ids=lambda value: value[:30],
)
def test_limits(text, limit):
    with pytest.raises(SemialgError, match=limit):
        parse_expression(text, sp.symbols("a:f"))


def test_large_ordinary_polynomials_pass():
    assert parse_expression("(x + y + z + 1)^20 * (x - y + z - 1)^20", XYZ).subs({x: 1, y: 0, z: 1}) == 3**20
    dense = sp.expand((x + 2 * y - z + R(1, 3)) ** 8)
    assert parse_condition(f"{dense} >= 0", XYZ).gts == dense


def _grow(inner):
    return st.one_of(
        st.builds(sp.Add, inner, inner),
        st.builds(sp.Mul, inner, inner),
        st.builds(lambda a, b: a - b, inner, inner),
        st.builds(lambda a, b: a / (b**2 + 1), inner, inner),
        st.builds(sp.Pow, inner, st.integers(2, 3)),
        st.builds(lambda a, k: (a**2 + 1) ** k, inner, st.sampled_from([R(1, 2), R(-1, 2), R(-2, 3), -2])),
        st.builds(lambda f, a: f(a), st.sampled_from([sp.sin, sp.cos, sp.atan, sp.asinh]), inner),
    )


fractions = st.builds(R, st.integers(-20, 20), st.integers(1, 9))
formulas = st.recursive(st.sampled_from([x, y, z, sp.pi, sp.E, sp.exp(x)]) | fractions, _grow, max_leaves=6)
relations = st.builds(
    lambda kind, a, b, c: kind(a * x + y**2, b * z + c),
    st.sampled_from([sp.Eq, sp.Ne, sp.Lt, sp.Le, sp.Gt, sp.Ge]),
    *[fractions] * 3,
)
conditions = st.recursive(
    relations, lambda c: st.builds(sp.And, c, c) | st.builds(sp.Or, c, c) | st.builds(sp.Not, c), max_leaves=5
)


@given(formulas, st.booleans())
def test_what_sympy_prints_reads_back(formula, carets):
    assume(sp.count_ops(formula) < 25)
    text = str(formula).replace("**", "^") if carets else str(formula)
    at = {x: R(3, 7), y: R(-5, 11), z: R(13, 17)}
    wanted = formula.evalf(30, subs=at)
    assert abs(parse_expression(text, XYZ).evalf(30, subs=at) - wanted) <= 1e-25 * (1 + abs(wanted))


@settings(max_examples=50)
@given(conditions)
def test_conditions_that_sympy_prints_read_back(condition):
    assert parse_condition(str(condition), XYZ) == condition


PIECES = [*"xy0129.e+-*/^()<=>,&|~ √²π", "sqrt(", "log(", "exp(", "max(", "tan(", "acos(", "atan2(", "Eq("]


@settings(max_examples=100)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_gives_an_expression_or_our_error(text):
    try:
        assert parse_expression(text, XYZ).free_symbols <= set(XYZ)
    except SemialgError as error:
        assert "at character" in str(error)

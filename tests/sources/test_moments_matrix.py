import pickle
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from semialg import Moments, SemialgError

x, y, z = XYZ = sp.symbols("x y z", real=True)
POINTS = np.random.default_rng(0).uniform(-1, 1, (40, 3)) + np.array([0.1, 0.2, -0.3])

# The rows up to degree 3, as the tools print them.
ROWS = {
    "tssos": "1 x y z xx xy yy xz yz zz xxx xxy xyy yyy xxz xyz yyz xzz yzz zzz",
    "gloptipoly": "1 x y z xx xy xz yy yz zz xxx xxy xxz xyy xyz xzz yyy yyz yzz zzz",
    "multivariatemoments": "1 z y x zz yz yy xz xy xx zzz yzz yyz yyy xzz xyz xyy xxz xxy xxx",
    "multivariatemoments-0.3": "xxx xxy xxz xyy xyz xzz yyy yyz yzz zzz xx xy xz yy yz zz x y z 1",
}
ROWS |= {"YALMIP": ROWS["tssos"], "ncpol2sdpa": ROWS["gloptipoly"], "TSSOS.jl": ROWS["tssos"]}


def exponents(rows):
    return [tuple(map(row.count, "xyz")) for row in rows.split()]


def matrix_of(basis, points=POINTS):
    values = np.prod(points[:, None, :] ** np.array(basis), axis=2)
    return values.T @ values / len(points)


def error_of(moments, points=POINTS):
    return max(abs(float(v) - np.prod(points**e, axis=1).mean()) for e, v in moments.values.items())


TSSOS = matrix_of(exponents(ROWS["tssos"]))


@pytest.mark.parametrize("name", ROWS)
def test_named_bases(name):
    moments = Moments.from_matrix(3 * matrix_of(exponents(ROWS[name])), XYZ, name)
    assert moments.degree == 6
    assert error_of(moments) < 1e-14
    assert moments.noise < 1e-14


@settings(max_examples=15)
@given(st.permutations(exponents(ROWS["tssos"])))
def test_an_explicit_basis_in_any_order(basis):
    assert error_of(Moments.from_matrix(matrix_of(basis).tolist(), XYZ, basis)) < 1e-14


def test_a_basis_of_monomials():
    matrix = matrix_of(exponents("z 1 x y"))
    for basis in ([z, 1, x, y], ["z", "1", "x", "y"]):
        assert error_of(Moments.from_matrix(matrix, XYZ, basis)) < 1e-14


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize(
    ("true", "claimed"),
    [("tssos", "gloptipoly"), ("gloptipoly", "YALMIP"), ("multivariatemoments-0.3", "multivariatemoments")],
)
def test_a_wrong_basis_is_detected_and_the_right_one_named(true, claimed, noise, scale):
    matrix = matrix_of(exponents(ROWS[true]), POINTS * scale)
    matrix *= 1 + noise * np.random.default_rng(1).normal(size=matrix.shape)
    with pytest.raises(SemialgError, match=f"It fits the basis '{true}'"):
        Moments.from_matrix(matrix, XYZ, claimed)


def test_a_shuffled_matrix_fits_no_basis():
    order = np.random.default_rng(2).permutation(20)
    with pytest.raises(SemialgError, match="No named basis fits"):
        Moments.from_matrix(TSSOS[np.ix_(order, order)], XYZ, "tssos")


@pytest.mark.parametrize("sigma", [1e-10, 1e-7, 1e-4, 1e-3])
@pytest.mark.parametrize("symmetric", [False, True])
def test_disagreement_is_averaged_and_measures_the_noise(sigma, symmetric):
    errors = sigma * np.random.default_rng(3).normal(size=TSSOS.shape)
    matrix = TSSOS + (np.triu(errors) + np.triu(errors, 1).T if symmetric else errors)
    moments = Moments.from_matrix(matrix, XYZ, "tssos")
    assert sigma < moments.noise < 5 * sigma
    assert moments._sequence.noise.min() > sigma / 5
    assert not moments._sequence.noise_known
    repeats = [matrix[0, 4], matrix[4, 0], matrix[1, 1]]
    assert float(moments[2, 0, 0]) == pytest.approx(np.mean(repeats) / matrix[0, 0], rel=1e-14)


def test_noise_is_never_taken_for_a_wrong_basis():
    rng = np.random.default_rng(4)
    matrix = np.array([[1, 0, 0.5], [0, 0.5, 0], [0.5, 0, 0.375]])
    for _ in range(100):
        errors = 1e-6 * rng.normal(size=(3, 3))
        assert Moments.from_matrix(matrix + errors + errors.T, [x], "tssos").noise < 1e-4


def test_rounding_in_large_moments_does_not_swamp_small_ones():
    points = POINTS * [1e3, 1, 1e-3]
    sequence = Moments.from_matrix(matrix_of(exponents(ROWS["tssos"]), points), XYZ, "tssos")._sequence
    assert sequence.noise[-1] < 1e-14 * np.mean(points[:, 2] ** 6)


def test_stated_noise_is_known_and_scales_with_the_mass():
    moments = Moments.from_matrix(4 * TSSOS, XYZ, "tssos", noise=1e-5)
    assert moments.noise == pytest.approx(2.5e-6)
    assert moments._sequence.noise_known


def test_single_precision_counts_as_noise():
    moments = Moments.from_matrix(TSSOS.astype(np.float32), XYZ, "tssos")
    assert error_of(moments) <= moments.noise < 1e-6
    assert 1e-8 < Moments({(0,): 1, (1,): np.float32(0.3), (2,): np.float32(0.7)}, [x]).noise < 1e-6


def test_a_negative_eigenvalue_shows_in_noise_but_is_left_for_recovery_to_judge():
    values = {(0,): 1.0, (1,): 0.0, (2,): -1e-5}
    assert Moments(values, [x]).noise == pytest.approx(1e-5)
    assert Moments(values, [x])._sequence.noise.max() < 1e-15
    assert Moments(values, [x], noise=1e-9).noise == pytest.approx(1e-9)


def test_exact_matrices_stay_exact():
    half = sp.Rational(1, 2)
    matrix = sp.Matrix([[1, 0, 2 / sp.pi], [0, half, 0], [2 / sp.pi, 0, half]])
    moments = Moments.from_matrix(sp.pi * matrix, (x, y), "gloptipoly")
    assert (moments[0, 1], moments[2, 0]) == (2 / sp.pi, half)
    assert moments._sequence.noise_known
    assert moments.noise < 1e-40
    hilbert = [[Fraction(1, i + j + 1) for j in range(4)] for i in range(4)]
    assert pickle.loads(pickle.dumps(Moments.from_matrix(hilbert, [x], "tssos")))[(6,)] == sp.Rational(1, 7)


def test_exact_entries_that_disagree_are_noisy():
    hilbert = sp.Matrix(3, 3, lambda i, j: sp.Rational(1, i + j + 1))
    hilbert[1, 1] += sp.Rational(3, 10**20)
    moments = Moments.from_matrix(hilbert, [x], "tssos")
    assert moments[(2,)] == sp.Rational(1, 3) + sp.Rational(1, 10**20)
    assert 1e-20 <= moments._sequence.noise[2] < 1e-16
    assert not moments._sequence.noise_known


def test_dropped_rows_leave_what_is_complete():
    basis = list(product((0, 1), repeat=3))
    moments = Moments.from_matrix(matrix_of(basis), XYZ, basis)
    assert moments.degree == 2
    assert error_of(moments) < 1e-14
    basis = exponents("1 x y xx")
    with pytest.raises(SemialgError, match=r"\(0, 0, 1\) is missing"):
        Moments.from_matrix(matrix_of(basis), XYZ, basis)


def with_entry(value):
    matrix = TSSOS.astype(type(value))
    matrix[1, 2] = value
    return matrix


@pytest.mark.parametrize(
    ("matrix", "basis", "cause"),
    [
        (with_entry(np.nan), "tssos", "row 2, column 3 is NaN"),
        (with_entry(np.inf), "tssos", "not a finite"),
        (with_entry(1j), "tssos", "complex"),
        (np.triu(TSSOS), "tssos", "far from symmetric"),
        (TSSOS[:, :-1], "tssos", "must be square"),
        (TSSOS[0], "tssos", "must be square"),
        ([], "tssos", "must be square"),
        ([[1, 0], [1]], "tssos", "differ in length"),
        ([["1", "0"], ["0", "1"]], "tssos", "not the str"),
        (sp.Matrix([[1, x], [x, 1]]), "tssos", "not a finite"),
        (np.broadcast_to(1.0, (2000, 2000)), "tssos", "past the limit"),
        (TSSOS[:-1, :-1], "tssos", "wrong size.*side 10.*side 20"),
        (-TSSOS, "tssos", "must be positive"),
        (TSSOS, "tsos", "Did you mean 'tssos'"),
        (TSSOS, None, "basis must be"),
        (TSSOS, exponents("1 x y z"), "4 monomials"),
        (TSSOS[:2, :2], exponents("x x"), "twice"),
        (TSSOS[:2, :2], [(0, 0), (1, 0)], "3 whole numbers"),
        (TSSOS[:2, :2], [1, 2 * x], "not a monomial"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_matrices(matrix, basis, cause):
    with pytest.raises(SemialgError, match=cause):
        Moments.from_matrix(matrix, XYZ, basis)


@pytest.mark.parametrize("noise", [-1, np.nan, "1e-6", True, [1e-6]])
def test_bad_noise(noise):
    with pytest.raises(SemialgError, match="noise must be"):
        Moments.from_matrix(TSSOS, XYZ, "tssos", noise)

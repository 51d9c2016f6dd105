"""What crosses to Julia, and what is made of replies written by hand in the upstream formats."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import tree_sitter
import tree_sitter_julia
from hypothesis import given
from hypothesis import strategies as st

from semialg.algebra import monomials
from semialg.algebra.frame import Frame
from semialg.backends.julia import bridge, solver
from semialg.backends.julia.installation import BACKENDS, HOMOTOPY, TSSOS
from semialg.backends.julia.slicer import SLICER
from semialg.errors import SemialgError
from semialg.optimization.problem import ExactProblem
from semialg.sampling.homotopy.slicers import WitnessSet

x, y = sp.symbols("x y", real=True)
# TSSOS's basis for three variables: 1, x1, x2, x3, x1^2, x1 x2, x2^2, x1 x3, x2 x3, x3^2.
BASIS = np.array([[0, 1, 2, 3, 1, 1, 2, 1, 2, 3], [0, 0, 0, 0, 1, 2, 2, 3, 3, 3]])
# Least at (3/5, -4/5). The equality comes before the inequality, where TSSOS would misread it.
ARC = ExactProblem.of(y, [x**2 + y**2 - 1, 1 - x**2 - y**2, x - sp.Rational(3, 5)], [], (x, y))
PARABOLA = WitnessSet(
    np.array([[0, 1], [2, 0], [0, 0]]),
    np.array([[1, -1j, 0]]),
    np.array([[1, 0j]]),
    np.array([2 + 1j]),
    np.array([[2 + 1j, 1j * (2 + 1j) ** 2]]),
)


def parse(text):
    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_julia.language()))
    return parser.parse(text.encode()).root_node


def parameter_count(backend):
    functions = parse((backend.folder / "backend.jl").read_text()).children
    signatures = [f.named_children[0].named_children[0] for f in functions if f.type == "function_definition"]
    (answer,) = [call for call in signatures if call.named_children[0].text == b"answer"]
    return answer.named_children[1].named_child_count


@pytest.fixture
def exchange(monkeypatch):
    """Sets the reply, and returns the list that the request's arguments go to."""

    def prepare(*reply):
        sent = []

        def call(backend, *arguments):
            assert len(arguments) == parameter_count(backend)
            sent[:] = arguments
            return reply

        monkeypatch.setattr(bridge, "call", call)
        return sent

    return prepare


def solve_arc(exchange, status="OPTIMAL", bound=-0.8, residual=0.0, point=(0.6, -0.8), mass=1.0):
    values = np.array([1, *point])
    reply = status, bound + 1, residual, np.array([[0, 1, 2]]), mass * np.outer(values, values)
    sent = exchange(*reply)
    return solver.solve(ARC.scaled(Frame.identity(2)), 1), sent


@pytest.mark.parametrize("backend", BACKENDS.values(), ids=BACKENDS)
def test_julia_files_parse_and_import_what_they_declare(backend):
    text = (backend.folder / "backend.jl").read_text()
    assert not parse(text).has_error
    assert parse(text.removesuffix("end\n")).has_error
    imported = {
        node.text.split()[1].decode() for node in parse(text).children if node.type == "import_statement"
    }
    assert imported == set(json.loads((backend.folder / "juliapkg.json").read_text())["packages"])


def test_other_users_of_juliacall_do_not_get_our_packages():
    """juliapkg reads the declarations in a package's folder and, for editable installs, one level down."""
    package = Path(bridge.__file__).parents[1]
    assert set(package.rglob("juliapkg.json")) == {b.folder / "juliapkg.json" for b in (HOMOTOPY, TSSOS)}
    assert not [*package.glob("juliapkg.json"), *package.glob("*/juliapkg.json")]


@given(st.permutations(range(10)))
def test_index_lists_are_read_in_any_order(order):
    basis, primes = BASIS[:, order], np.array([1, 2, 3, 5])
    values = primes[basis].prod(axis=0)
    moments = solver._moments(basis, np.outer(values, values), 3, 2)
    np.testing.assert_array_equal(moments, (primes[1:] ** monomials.exponents(3, 4)).prod(axis=1))


def test_a_reduced_basis_is_refused():
    with pytest.raises(SemialgError, match="incomplete moment matrix"):
        solver._moments(BASIS[:, :-1], np.eye(9), 3, 2)


def test_tssos_gets_a_column_per_term_and_the_equalities_last(exchange):
    _, (exponents, coefficients, equalities, order, _) = solve_arc(exchange)
    terms = [x**i * y**j for i, j in exponents.T]
    sent = [sp.nsimplify(sum(column * terms)) for column in coefficients.T]
    assert sent == [y + 1, x - sp.Rational(3, 5), x**2 + y**2 - 1]
    assert (equalities, order) == (1, 1)


def test_an_optimal_reply_is_a_solution(exchange):
    found, _ = solve_arc(exchange, residual=1e-8)
    assert (found.status, found.bound, found.accuracy) == ("solved", pytest.approx(-0.8), 1e-8)
    np.testing.assert_allclose(found.moments, [1, 0.6, -0.8, 0.36, -0.48, 0.64])


@pytest.mark.parametrize(
    "flaw",
    [
        {"bound": -0.9},
        {"bound": np.nan},
        {"residual": 1e-3},
        {"point": (0.7, -0.8)},  # off the circle
        {"point": (-0.6, -0.8)},  # on the wrong side of the inequality
        {"point": (np.nan, -0.8)},
        {"mass": 2.0, "bound": -1.6},
    ],
    ids=str,
)
def test_a_wrong_reply_is_not_believed(exchange, flaw):
    assert solve_arc(exchange, **flaw)[0].status == "failed"


@pytest.mark.parametrize(("theirs", "ours"), [("INFEASIBLE", "unbounded"), ("DUAL_INFEASIBLE", "infeasible")])
def test_statuses_are_those_of_the_dual(exchange, theirs, ours):
    assert solve_arc(exchange, status=theirs, bound=np.nan)[0].status == ours


def test_a_relaxation_too_large_for_clarabel_is_not_sent(exchange):
    sent = exchange()
    solution = solver.solve(ARC.scaled(Frame.identity(2)), 20)
    assert (
        solution.status == "too large" and "past the limit" in solution.detail and "qics" in solution.detail
    )
    assert not sent


def test_slices_cross_as_columns_of_parameters(exchange):
    sent = exchange(np.zeros((2, 1, 2), dtype=complex), np.ones((2, 1), dtype=bool))
    starts = []
    for attempt in (0, 1):
        SLICER.solve(PARABOLA, np.array([[[3.0, 0]], [[1, 2]]]), np.array([[4.0], [-2]]), attempt)
        exponents, coefficients, points, start, targets, _ = sent
        np.testing.assert_allclose((points**exponents).prod(axis=0) @ coefficients, 0, atol=1e-14)
        np.testing.assert_allclose(start[:2] @ points, start[2])
        np.testing.assert_allclose(targets.T, [[3 / 5, 0, 4 / 5], [1 / 3, 2 / 3, -2 / 3]])
        starts.append(start)
    assert abs(np.angle(starts[1][0] / starts[0][0])) > 0.1


def test_no_slices_are_not_sent(exchange):
    """HomotopyContinuation throws on an empty list of targets."""
    sent = exchange()
    ends, reached = SLICER.solve(PARABOLA, np.zeros((0, 1, 2)), np.zeros((0, 1)), 0)
    assert (ends.shape, reached.shape, sent) == ((0, 1, 2), (0, 1), [])

"""What a run does when its set fails the last check."""

import json

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from benchmarks.supports import GALLERY
from semialg.reporting.report import report
from semialg.reporting.summary import comparison_table, set_text, summary_data
from semialg.workflow.checking import Verdict, preferred

x, y = sp.symbols("x y", real=True)
ARC = GALLERY["semicircle"]


@pytest.fixture(scope="module")
def cut_short():
    """The user's threshold keeps half of the candidates that lie on the arc."""
    return sa.Recipe(ARC.moments(4), threshold=sa.Quantile(0.3), samples=4000, refine=False).run()


def test_every_output_opens_with_the_warning(cut_short, tmp_path):
    warning = cut_short.warning
    assert "failed the check" in warning and cut_short.notes[0] == warning
    assert repr(cut_short).startswith("Warning: Do not rely") and repr(cut_short).count("Do not rely") == 1
    assert set_text(cut_short).startswith(f"Warning: {warning}")
    assert json.dumps(summary_data(cut_short)).startswith('{"warning": "Do not rely')
    page = report(cut_short, b"picture")
    assert page.index("Do not rely") < page.index("<h2>Threshold set")
    assert "FAILED" in comparison_table({"arc": cut_short})
    cut_short.save(tmp_path / "result")
    assert sa.load(tmp_path / "result").warning == warning


def test_the_error_covers_what_the_check_measured(cut_short):
    distance = sa.hausdorff(cut_short.points, ARC.truth())
    assert distance > 0.2 and cut_short.error > distance / 3


def test_a_refined_set_that_fails_gives_way(monkeypatch):
    from semialg.selection import winner

    original = winner.refine

    def refine(survey, variables):
        found = original(survey, variables)
        wall = sa.algebra.polynomials.Polynomials.from_sympy([x], variables, found.region.walls.frame)
        half = found.region.cut & sa.algebra.inequalities.Walls((x,), wall, 0.0)
        return type(found)(found.region.with_walls(half))

    monkeypatch.setattr(winner, "refine", refine)
    found = sa.Recipe(ARC.moments(4), samples=4000).run("synchronous")
    assert found.warning is None and any("took its place" in note for note in found.notes)
    assert sa.hausdorff(found.best.points, ARC.truth()) < 0.1


def test_a_box_or_few_samples_do_not_fail_a_right_set():
    for options in ({"box": [(0, 2), (0, 2)]}, {"samples": 10}, {"delta": 0.5}):
        assert sa.Recipe(ARC.moments(4), refine=False, **options).run().warning is None


def test_a_dimension_that_rank_or_a_problem_contradicts_is_pointed_out():
    problem = sa.Minimizers((x**2 - 1) ** 2 + y**2, [], (x, y))
    for source, options in ((GALLERY["disc"].moments(2), {"rank": 6, "refine": False}), (problem, {})):
        assert "states 1" in sa.Recipe(source, dimension=1, samples=1000, **options).run().warning
    assert sa.Recipe(problem, dimension=0).run().warning is None
    assert sa.Recipe(ARC.moments(2), dimension=1, rank=5, samples=1000).run().warning is None


@pytest.mark.parametrize("refine", [True, False])
def test_no_point_of_a_problem_breaks_a_constraint(refine):
    problem = sa.Minimizers((x - y) ** 2, [x >= -1, x <= 1], (x, y))
    found = sa.Recipe(problem, threshold=100, samples=1000, refine=refine).run()
    assert np.abs(found.candidates[found.kappa_values <= 100, 0]).max() > 1.05
    assert 0.99 < np.abs(found.points[:, 0]).max() < 1 + 1e-6
    assert found.contains(found.points).all()


def test_an_unchecked_problem_warns_and_keeps_to_its_constraints():
    # At order 1 the mean can sit at the origin, so the bound is 0 and the minimum 1.
    problem = sa.Minimizers(x + y, [x**2 + y**2 >= 1, x**2 + y**2 <= 4, x >= 0, y >= 0], (x, y), order=1)
    found = sa.Recipe(problem, samples=1000).run()
    assert found.refined is None and found.warning and found.error == np.inf
    assert len(found.points) and found.points.min() > -1e-6
    assert np.linalg.norm(found.points, axis=1).min() > 1 - 1e-6


@pytest.mark.slow
def test_the_motions_of_an_arm_are_its_feasible_set():
    variables = c1, s1, c2, s2, c3, s3, c4, s4 = sp.symbols("c1 s1 c2 s2 c3 s3 c4 s4", real=True)

    def joint(c, s, cosine, sine):
        about_z = sp.Matrix([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        return about_z * sp.Matrix([[cosine, 0, sine], [0, 1, 0], [-sine, 0, cosine]])

    up, fifth = sp.Matrix([0, 0, 1]), sp.Rational(1, 5)
    wrist = joint(c1, s1, c2, s2) * (sp.Rational(21, 50) * up + joint(c3, s3, c4, s4) * 2 * fifth * up)
    equations = [*(wrist - fifth * sp.Matrix([2, 1, 2])).expand()]
    equations += [c**2 + s**2 - 1 for c, s in zip(variables[::2], variables[1::2], strict=True)]
    found = sa.Recipe(sa.Minimizers(None, [sp.Eq(e, 0) for e in equations], variables), samples=8000).run()
    assert found.best.dimension == 1 and found.warning is None
    assert np.abs(sp.lambdify(variables, equations)(*found.best.points.T)).max() < 1e-9
    assert sa.hausdorff(found.best.points, sa.sample(equations, variables, 8000, [(-1.1, 1.1)] * 8)) < 0.05


def test_of_sets_that_all_fail_a_far_nearer_one_is_kept():
    def failing(distance):
        return Verdict(1, distance, distance, "wrong")

    assert preferred(failing(0.4), [failing(0.3), None, failing(0.1)]) == 2
    assert preferred(failing(0.4), [failing(0.3), None]) is None
    assert preferred(failing(0.4), [failing(0.1), Verdict(2, 0.5)]) == 1

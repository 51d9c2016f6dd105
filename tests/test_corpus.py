"""A slice of the corpus, and the measures by which it compares two commits."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.corpus.cases import Case, cases
from benchmarks.corpus.scoring import Row, distances, run_case
from benchmarks.corpus.tables import comparison, summary
from benchmarks.supports import GALLERY

SLICE = [
    ("random", "bezier arc", "float"),
    ("random", "polyline", "exact"),
    ("random", "conic arc", "noise 1e-6"),
    ("random", "several pieces", "pixels"),
    ("random", "spline", "cloud"),
    ("random", "quadric patch", "cloud"),
    ("random", "annulus", "cloud, unequal units"),
    ("random", "curve and atoms", "float, unequal units"),
    ("random", "atoms", "rounded"),
    ("relaxations", "active ball", "interior point, within"),
    ("relaxations", "plane section", "interior point"),
    ("relaxations", "arc over a line", "problem"),
]


@pytest.mark.parametrize("case", [Case(*names, 0) for names in SLICE], ids=lambda case: case.name)
def test_a_slice_is_right_and_unwarned(case):
    row = run_case(case)
    assert row.is_right and not row.is_warned and not row.is_silently_wrong, row


def test_cases_have_distinct_names_and_seeded_inputs():
    names = [case.name for case in cases(5)]
    assert len(set(names)) == len(names)
    first, again, other = (
        Case("random", "spline", "cloud", seed).build().source.points for seed in (5, 5, 6)
    )
    assert np.array_equal(first, again) and not np.allclose(first, other)


def test_distances_are_shares_of_the_diameter_with_and_without_the_spacing():
    arc, angles = GALLERY["semicircle"], np.linspace(0, np.pi, 101)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    with_spacing, without = distances(points, arc, 1)
    assert with_spacing == pytest.approx(100 * np.sin(np.pi / 400), rel=0.05) and without < 0.1
    assert distances(1.1 * points, arc, 1)[1] == pytest.approx(5, rel=0.05)


def test_a_comparison_names_each_loss():
    right = Row("random", "spline", "cloud", 0, "set", 1, 1, 0.3, 0.3, 0.5, seconds=1.0)
    changes = {
        "chance": {"distance": 0.5},
        "distance": {"distance": 9.0, "set_distance": 9.0},
        "dimension": {"dimension": 2},
        "refusal": {"outcome": "refused"},
    }
    before = [replace(right, family=name) for name in changes]
    after = [replace(right, family=name, **change) for name, change in changes.items()]
    worse = [text.split()[1] for text in comparison(before, after) if text.startswith("Worse")]
    assert worse == ["distance", "dimension", "refusal"]
    assert [text.split()[3] for text in summary(after) if text.startswith("Wrong in")] == ["distance"]

"""Lumps on a line, under a kappa whose peaks between them are known."""

import numpy as np
import pytest

from semialg.support.lumps import joining_level

T = np.random.default_rng(0).permutation(np.linspace(-1, 6, 2801))
POINTS = np.column_stack([T, 2 * T])
OUTSIDE = 1e6 * (np.maximum(-T, 0) + np.maximum(T - 5, 0)) ** 2


def test_lumps_join_at_the_highest_peak_between_them():
    kappa = 1 + np.where(T < 3, 100, 300) * np.sin(np.pi * T) ** 2 + OUTSIDE
    assert joining_level(POINTS, kappa, 10.0) == pytest.approx(301, rel=1e-3)


def test_a_far_higher_peak_is_a_true_gap():
    kappa = 1 + np.where(T < 4, 100, 1e4) * np.sin(np.pi * T) ** 2 + OUTSIDE
    assert joining_level(POINTS, kappa, 10.0) == pytest.approx(101, rel=1e-3)


def test_two_long_arcs_keep_their_gap():
    kappa = 1 + 100 * np.exp(-(((T - 2.5) / 0.3) ** 2)) + OUTSIDE
    assert joining_level(POINTS, kappa, 10.0) == 10.0

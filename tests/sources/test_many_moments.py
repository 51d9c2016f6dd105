"""The moments of points in many variables, against plain means."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semialg.algebra import monomials
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.integration.numerical.weighted_points import WeightedPoints, moments


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 9), degree=st.integers(1, 5))
def test_moments_are_weighted_means_of_monomials(seed, n, degree):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(30, n)), rng.random(30)
    found = moments([WeightedPoints(Frame.identity(n), points, weights)], degree)
    terms = np.prod(found.frame.to_local(points)[:, None] ** monomials.exponents(n, degree), axis=2)
    assert floats(found.values) == pytest.approx(weights @ terms / weights.sum(), abs=1e-12)

"""One polynomial inequality that keeps given points of the carrier and shuts out the rest of it.

It is the Christoffel-Darboux kernel of the D-optimal design on the points: the tightest sum of squares of
its degree. It is long to read, and so the last resort.
"""

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import rationals
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame, substitute
from semialg.algebra.linear_forms import whitening
from semialg.algebra.polynomials import Polynomials, expression
from semialg.algebra.snapping import decimal
from semialg.boundary.inequalities.describe import Description, box_around

# These bound the work.
_MOST_TERMS = 500
_DESIGN_POINTS, _DESIGN_STEPS = 1_500, 25
_RIDGE = 1e-9  # the terms of the inequality cancel by about its inverse
_HIGHEST_DEGREE = 9  # of the kernel; the inequality has twice that, and is long enough
_GAIN = 0.8  # a higher degree must bring the overshoot down to this share; by trial on spirals


def enclose(kept: Floats, probes: Floats, reach: float, frame: Frame, variables: Variables) -> Description:
    """The least degree that lets in no probe beyond the reach, else the best. All lengths are local."""
    n, gaps = frame.n, KDTree(kept).query(probes)[0]
    overshoot, degree, row = float(gaps.max(initial=0)), 0, np.zeros((0, 1))
    k = 1
    while overshoot > reach and monomials.count(n, 2 * k) <= _MOST_TERMS and k <= _HIGHEST_DEGREE:
        own = _wall(kept, k)
        passed = monomials.evaluate(monomials.exponents(n, 2 * k), probes) @ own >= 0
        if (farthest := float(gaps[passed].max(initial=0))) < _GAIN * overshoot:
            overshoot, degree, row = farthest, 2 * k, own[None]
        k += 1
    exact = substitute(rationals(row), degree, frame, Frame.identity(n))
    digits = 18 + int(degree * np.log10(2 + max(map(abs, frame.center)) / frame.scale[0]))
    powers = monomials.exponents(n, degree)
    written = tuple(expression([decimal(c, digits) for c in own], powers, variables) for own in exact)
    box = box_around(kept, 2 * overshoot, frame)
    return Description(written, Polynomials.from_dense(row, degree, frame), 0.0, box, overshoot=overshoot)


def _wall(points: Floats, degree: int) -> Floats:
    """1 less the kernel over its largest value at the points, by Titterington's multiplicative steps."""
    n = points.shape[1]
    terms = monomials.evaluate(monomials.exponents(n, degree), points)
    some = terms[np.linspace(0, len(terms) - 1, min(len(terms), _DESIGN_POINTS)).astype(int)]
    weights, sizes = np.full(len(some), 1 / len(some)), np.maximum.accumulate((some**2).mean(axis=0))
    for _ in range(_DESIGN_STEPS):
        rows = whitening((some.T * weights) @ some + _RIDGE * np.diag(sizes))
        weights *= ((some @ rows.T) ** 2).sum(axis=1)
        weights /= weights.sum()
    level = 1.02 * ((terms @ rows.T) ** 2).sum(axis=1).max()
    wall = -np.bincount(monomials.product_table(n, degree, degree).ravel(), (rows.T @ rows).ravel()) / level
    wall[0] += 1
    return wall

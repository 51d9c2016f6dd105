"""Full points of a support that is a graph, from the values of some of its variables."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats, rationals
from semialg.algebra.expressions.symbols import Variables, axes_of
from semialg.algebra.frame import Frame
from semialg.algebra.inequalities import Walls
from semialg.algebra.moments import MomentSequence
from semialg.errors import SemialgError
from semialg.geometry import boxes
from semialg.support.graphs import GraphKernel

# Three nodes span 77% of a uniform distribution, and less of a skewed one. The margin adds the rest.
_NODES, _MARGIN = 6, 0.25
_RESOLVED = 1e-3
_POINTS, _POINTS_DEGREE, _MOST_TERMS = 4000, 6, 2000


def predict(
    values: Any, variables: Variables, moments: MomentSequence | None, points: Floats, walls: Walls | None
) -> Floats:
    """Each missing coordinate is read from its marginal with the given ones.

    `points` are those of the recovered set, and stand in for `moments` if there are none.
    """
    axes, given = _columns(values, variables)
    if moments is None and not len(points):
        raise SemialgError("This result has no points to predict from. Raise the threshold or widen the box.")
    full, missing = np.empty((len(given), len(variables))), sorted(set(range(len(variables))) - set(axes))
    full[:, axes], doubts = given, np.zeros(len(given), dtype=bool)
    for axis in missing:
        own = [*axes, axis]
        marginal = _of_points(points[:, own]) if moments is None else moments.marginal(own)
        box = _extent(marginal, points[:, own])
        allowed = (
            None if walls is None or missing[1:] else lambda p, own=own: walls.hold(p[:, np.argsort(own)])
        )
        full[:, axis], is_open = GraphKernel.of(marginal, box).argmin(given, allowed)
        doubts |= is_open
    names = ", ".join(variables[axis].name for axis in axes)
    if missing and (outside := np.sum(~boxes.inside(box[:-1], given))):
        warnings.warn(
            f"{outside:,} of the values of {names} lie outside the support, so those points are guesses.",
            stacklevel=3,
        )
    elif doubts.sum() > len(doubts) / 2:
        warnings.warn(
            f"The support does not look like a graph over {names}: at most of these values other points fit "
            "as well. Give more variables, or use .best.points.",
            stacklevel=3,
        )
    return full


def _columns(values: Any, variables: Variables) -> tuple[list[int], Floats]:
    if not isinstance(values, Mapping) or not values:
        raise SemialgError(
            f"predict takes a dict from variables to their values, such as {{{variables[0]}: [0, 0.5, 1]}}; "
            f"got {values!r:.60}."
        )
    axes = axes_of(list(values), variables)
    try:
        if any(map(np.iscomplexobj, values.values())):
            raise TypeError
        columns = np.broadcast_arrays(*(np.asarray(own, dtype=float) for own in values.values()))
    except (TypeError, ValueError):
        raise SemialgError(
            "predict needs real numbers: as many for each variable, or a single one."
        ) from None
    given = np.column_stack([column.ravel() for column in columns])
    if not np.isfinite(given).all():
        raise SemialgError("A value given to predict is NaN or infinite. Leave it out.")
    return axes, given


def _extent(moments: MomentSequence, points: Floats) -> Floats:
    """A box around the points, and the nodes of each coordinate's Gauss rule, should they miss some."""
    ends = np.array([_gauss_nodes(moments.marginal([axis]))[[0, -1]] for axis in range(moments.n)])
    return boxes.around(np.vstack([points, ends.T]), _MARGIN)


def _gauss_nodes(moments: MomentSequence) -> Floats:
    mean = moments.frame.to_user(floats(moments.values[1:2]))
    variance = float(moments.truncated(2).in_frame(Frame.of(mean)).values[2])
    frame, count = Frame.of(mean, abs(variance) ** 0.5 or 1.0), min(moments.degree // 2, _NODES)
    matrix = moments.in_frame(frame).matrix(count)
    sizes, vectors = np.linalg.eigh(matrix[:-1, :-1])
    basis = vectors[:, sizes > _RESOLVED] / np.sqrt(sizes[sizes > _RESOLVED])
    return frame.to_user(np.linalg.eigvalsh(basis.T @ matrix[1:, :-1] @ basis))


def _of_points(points: Floats) -> MomentSequence:
    points, n = np.asarray(points[:: 1 + len(points) // _POINTS]), points.shape[1]
    fitting = (d for d in range(_POINTS_DEGREE, 1, -1) if monomials.count(n, 2 * d) <= _MOST_TERMS)
    degree, sides = 2 * next(fitting, 1), np.ptp(points, axis=0)
    frame = Frame.of(points.mean(axis=0), np.where(sides > 0, sides, 1))
    values = monomials.evaluate(monomials.exponents(n, degree), frame.to_local(points)).mean(axis=0)
    return MomentSequence(rationals(values), degree, frame, 1e-15 * np.abs(values), 0 * values)

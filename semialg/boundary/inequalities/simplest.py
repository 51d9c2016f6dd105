"""The simplest inequalities for a fitted set that has an error to play with."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.drawn_arcs import ending_at
from semialg.boundary.enclosure import enclose
from semialg.boundary.inequalities.describe import Description, describe
from semialg.boundary.quadrature.base import Pieces, points_of
from semialg.geometry import boxes
from semialg.geometry.points import hausdorff
from semialg.sampling.sampler import draw, restrict
from semialg.support.locate import Survey

_PROBES = 8_000  # points of the carrier that an enclosure is tested on; this bounds the work
_LOOSE_DRIFT, _CLOSE_DRIFT = 0.02, 2e-3  # the most that a wall moves to be simple; by trial on the gallery


def simply_described(
    pieces: Pieces, error: float, discretised: Discretisation, probes: Floats, variables: Variables
) -> Description | None:
    """Walls may move within the local error to be simple; failing that, they follow the pieces closely."""
    crossings = np.array([own.point for own in discretised.carrier.measurement.ideal.singular])
    pieces = ending_at(pieces, crossings, 2 * error)
    for drift in (min(error, _LOOSE_DRIFT), min(error / 5, _CLOSE_DRIFT)):
        description = describe(pieces, drift, discretised, probes, variables)
        if description and _follows(description, points_of(pieces), probes, error):
            return description
    return None


def _follows(description: Description, kept: Floats, probes: Floats, error: float) -> bool:
    frame = description.walls.frame
    both = np.vstack([kept, probes])
    passed = both[np.all(description.walls(frame.to_user(both)) >= -description.slack, axis=1)]
    return bool(len(passed)) and hausdorff(passed, kept) <= error + 3 * _spacing(kept) + _LOOSE_DRIFT


def enclosing(
    survey: Survey, kept: Floats, scattered: Floats, error: float, variables: Variables
) -> Description:
    """One long inequality around local points, where no few short ones will do."""
    frame, spacing = survey.carrier.moments.frame, _spacing(kept)
    around = restrict(survey.sampler, boxes.around(frame.to_user(kept), 0.15))
    probes = np.vstack([frame.to_local(draw(around, _PROBES, 0).points), scattered])
    found = enclose(kept, probes, 0.01 + spacing + error / 8, frame, variables)
    return replace(found, overshoot=max(found.overshoot - spacing / 2, 0))


def _spacing(points: Floats) -> float:
    return float(np.quantile(KDTree(points).query(points, [2])[0], 0.99)) if len(points) > 1 else 0.0

"""Whether the cliques' pseudo-moments confine every minimizer to those that were found.

It is the test of `verification.explains`, clique by clique. What it has shown of one clique's variables is
handed on to the neighbours that share them.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

import numpy as np

from semialg.algebra import monomials, terms
from semialg.algebra.arrays import Floats
from semialg.algebra.terms import Terms
from semialg.optimization.multistart import distinct, some
from semialg.optimization.point_ideal import Ideal, ideal_of_atoms, ideals
from semialg.optimization.problem import multiples
from semialg.optimization.sparse.cliques import holders
from semialg.optimization.sparse.hull import Hull
from semialg.optimization.sparse.problem import SparseProblem
from semialg.optimization.sparse.relaxation import CliqueMoments
from semialg.optimization.verification import UNEXPLAINED, explains

# Closer atoms are one to the pseudo-moments.
RESOLUTION = UNEXPLAINED / 2
_ACCURACY = 1e-8
# An equation that is smaller than this on a clique's hull says nothing there.
_TELLING = 1e-3
_FITTED_POINTS = 200


def confined_to_hull(problem: SparseProblem, moments: CliqueMoments, hull: Hull, point: Floats) -> bool:
    """Whether the cliques' linear equations alone hold every minimizer to the hull, which holds the point."""
    corners = point + np.vstack([np.zeros(problem.n), hull.slopes.T])

    def own_hull(variables: Sequence[int]) -> Hull:
        return Hull.of(_projected(corners, variables, False))

    hulls = [own_hull(clique.variables) for clique in problem.cliques]
    shared = sum(own_hull(clique.shared).dimension for clique in problem.cliques if clique.shared)
    return sum(own.dimension for own in hulls) - shared <= hull.dimension and _flat(problem, moments, hulls)


def _flat(problem: SparseProblem, moments: CliqueMoments, hulls: Sequence[Hull]) -> bool:
    """Whether the pseudo-moments keep to each clique's hull."""
    for clique, hull in zip(problem.cliques, hulls, strict=True):
        normals = hull.normals()
        squares = np.linalg.eigvalsh(normals.T @ moments.matrix(clique.variables, 1) @ normals)
        if squares.max(initial=0) > UNEXPLAINED**2:
            return False
    return True


def confined(problem: SparseProblem, moments: CliqueMoments, points: Floats, finite: bool) -> bool:
    """Whether in each clique every minimizer agrees with one of the points, or with the set they sample."""
    cliques = problem.cliques
    seen = [_projected(points, clique.variables, finite) for clique in cliques]
    hulls = [Hull.of(own) for own in seen]
    if not _flat(problem, moments, hulls):
        return False
    pending = {index for index, hull in enumerate(hulls) if hull.dimension}
    known, neighbours = _givens(problem, moments, points), defaultdict(list)
    for index, clique in enumerate(cliques[1:], start=1):
        neighbours[index].append((clique.parent, clique.shared))
        neighbours[clique.parent].append((index, clique.shared))
    queue = sorted(pending, reverse=True)
    while queue:
        index = queue.pop()
        if index in pending and _settles(
            moments, cliques[index].variables, hulls[index], seen[index], known[index], finite
        ):
            pending.remove(index)
            for other, separator in neighbours[index]:
                if other in pending and separator:
                    known[other] += _equations(separator, _projected(points, separator, finite), finite)
                    queue.append(other)
    return not pending


def _projected(points: Floats, variables: Sequence[int], finite: bool) -> Floats:
    own = points[:, variables]
    if np.ptp(own, axis=0).max() < RESOLUTION / len(variables):
        return own[:1]
    return distinct(own, RESOLUTION) if finite else some(own, _FITTED_POINTS)


def _givens(problem: SparseProblem, moments: CliqueMoments, points: Floats) -> dict[int, list[Terms]]:
    """For each clique, the equalities, and the inequalities that the pseudo-moments show to be active."""
    found = defaultdict(list)
    places = holders([clique.variables for clique in problem.cliques], map(terms.support, problem.rows[1:]))
    for row, equal, own in zip(problem.floats[1:], problem.equal[1:], places, strict=True):
        if equal or (
            moments.of(list(row)) @ list(row.values()) < UNEXPLAINED**3
            and np.abs(sum(c * points[:, m].prod(axis=1) for m, c in row.items())).max() < _ACCURACY
        ):
            for index in own:
                found[index].append(row)
    return found


def _ideal(points: Floats, finite: bool, degree: int) -> Ideal | None:
    """Of a continuum, as many equations up to the degree as the points determine."""
    if finite or len(points) < _FITTED_POINTS / 4:
        return ideal_of_atoms(points, _ACCURACY)
    return [own for own in islice(ideals(points, _ACCURACY), degree + 1) if 2 * own.rank <= len(points)][-1]


def _equations(variables: Sequence[int], points: Floats, finite: bool) -> list[Terms]:
    """The equations of degree 2 and more of points in these variables."""
    hull = Hull.of(points)
    if not hull.dimension or (ideal := _ideal(points[:, hull.free], finite, 4)) is None:
        return []
    basis = terms.up_to([variables[axis] for axis in hull.free], ideal.degree)
    return [{m: c for m, c in zip(basis, row.tolist(), strict=True) if abs(c) > 1e-12} for row in ideal.rows]


def _settles(
    moments: CliqueMoments,
    variables: Sequence[int],
    hull: Hull,
    points: Floats,
    known: list[Terms],
    finite: bool,
) -> bool:
    """Whether the equations of the points within their hull hold at every minimizer."""
    free, points = [variables[axis] for axis in hull.free], points[:, hull.free]
    order = moments.order_of(free)
    if (ideal := _ideal(points, finite, max(order, min(2 * order, 4)))) is None:
        return False
    images = dict(zip(variables, hull.images(), strict=True))
    restricted = [{m: c for m, c in terms.composed(row, images).items() if abs(c) > 1e-9} for row in known]
    degrees = np.array([terms.degree_of(row) for row in restricted], dtype=np.int64)
    rows = terms.dense_rows(restricted, range(len(free)), degrees.max(initial=0)).astype(float)

    def givens(degree: int) -> Floats:
        products = multiples(rows, degrees, len(free), degree)
        _, sizes, directions = np.linalg.svd(products, full_matrices=False)
        return directions[sizes > _TELLING].reshape(-1, monomials.count(len(free), degree))

    highest = moments.matrix(free, order)
    return explains(ideal, givens, highest, moments.solution.accuracy, points, points[:0], np.zeros(0))

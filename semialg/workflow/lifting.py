"""The last step for a problem: its best point, and the way from the free variables back to all of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.algebra.terms import as_arrays
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.geometry.boxes import inside, padded
from semialg.results import RecoveredSet, Recovery
from semialg.support.components import Component, Partition
from semialg.workflow.stages import Kept

if TYPE_CHECKING:
    from semialg.optimization.routes import Relaxed
    from semialg.optimization.sparse.reduction import Reduction

_NAMED = 8  # variables that a note lists
# A point this near to a face of a box, as a share of its width, is inside.
_ON_FACE = 1e-9
_UNIFORM_POINTS = 4096


def inner_box(relaxed: "Relaxed") -> Floats | None:
    return relaxed.box


def inner_delta(relaxed: "Relaxed", delta: float) -> float:
    """The resolution in the free variables that gives `delta` in all of them."""
    return delta if relaxed.reduction is None else delta / max(1, relaxed.reduction.stretch)


def lifted_chunk(kept: Kept | None, relaxed: "Relaxed", box: Floats | None) -> Kept | None:
    if kept is None or relaxed.reduction is None:
        return kept
    return replace(kept, points=_lifted_points(relaxed.reduction, box, kept.points)[0])


def lifted(found: Recovery, relaxed: "Relaxed", box: Floats | None) -> Recovery:
    """The result in all the variables, with the problem's best feasible point."""
    from semialg.optimization.region import CUT_BY_BOX

    found = replace(found, feasible_point=relaxed.point, feasible_value=relaxed.value)
    if (reduction := relaxed.reduction) is None:
        return found
    free, refined = reduction.graph.free, found.refined
    candidates, shown = _lifted_points(reduction, box, found.candidates)
    window = _window(reduction, found.box) if box is None else box
    notes = list(found.notes)
    if relaxed.doubt:
        notes.append(relaxed.doubt)
    elif reduction.stretch:
        names = listed(found.variables)
        kind = "affine" if reduction.window is None else "polynomial"
        notes.append(
            f"On the minimizers all variables are {kind} functions of {names}, and kappa is written in those."
        )
    if refined is not None:
        whole = _lifted_set(refined, found.candidates, reduction, box)
        notes += [CUT_BY_BOX] * (box is not None and len(whole["points"]) < len(refined.points))
        walls = widened(refined._walls, free, len(window))
        walls = stacked(
            walls, as_arrays(reduction.inequalities, reduction.variables, walls.frame).normalized()
        )
        inequalities = (*refined.inequalities, *reduction.inequalities)
        refined = replace(refined, **whole, inequalities=inequalities, _walls=walls)
    whole = _lifted_set(found, found.candidates, reduction, box)
    if relaxed.is_listed:
        whole["error"] = np.inf if relaxed.doubt or found.kappa_values.max() > found.tau else reduction.error
    return replace(
        found,
        **whole,
        refined=refined,
        candidates=candidates,
        kappa_values=found.kappa_values[shown],
        atoms=reduction.lift(found.atoms),
        box=window,
        notes=tuple(dict.fromkeys(notes)),
        sensitivity=found.sensitivity * reduction.stretch if found.sensitivity else 0.0,
        _basis=widened_basis(found._basis, free, len(window)),
    )


def _lifted_points(reduction: "Reduction", box: Floats | None, points: Floats) -> tuple[Floats, Mask]:
    """The lifted points that are shown, and which they are."""
    whole = reduction.lift(points)
    shown = reduction.admits(whole) & in_box(box, whole)
    return whole if shown.all() else whole[shown], shown


def _lifted_set(
    own: RecoveredSet, candidates: Floats, reduction: "Reduction", box: Floats | None
) -> dict[str, Any]:
    """The fields that the refined set and the threshold set have in common."""
    free, inner, stretch = reduction.graph.free, own._variety, max(1, reduction.stretch)
    if reduction.atoms is None:
        equations = (*own.equations, *reduction.equations)
        center = _window(reduction, np.outer(inner.equations.frame.center, [1, 1])).mean(axis=1)
        center[free] = inner.equations.frame.center
        frame = Frame.of(center, inner.equations.frame.scale[0])
        others = as_arrays(reduction.equations, reduction.variables, frame).normalized()
        arrays = stacked(widened(inner.equations, free, frame.n), others)
        variety = Variety(arrays, max(inner.error, _finite(reduction.error) / frame.scale[0]))
    else:
        equations, atoms = reduction.equations, reduction.atoms
        size = max(np.ptp(atoms, axis=0).max() / 2, *reduction.frame.scale)
        arrays = as_arrays(equations, reduction.variables, Frame.of(atoms.mean(axis=0), size)).normalized()
        miss = float(Variety(arrays).residual(atoms[:: 1 + len(atoms) // 1000]).max())
        variety = Variety(arrays, max(miss, reduction.error / size))
    return {
        "variables": reduction.variables,
        "equations": equations,
        "points": _lifted_points(reduction, box, own.points)[0],
        "covering_radius": own.covering_radius and own.covering_radius * stretch,
        "error": own.error * stretch + reduction.error,
        "_variety": variety,
        "_partition": _lifted_partition(own, candidates, reduction),
    }


def _finite(error: float) -> float:
    return error if np.isfinite(error) else 0.0


def _lifted_partition(own: RecoveredSet, candidates: Floats, reduction: "Reduction") -> Partition:
    def images(points: Floats, tangents: Floats) -> Floats:
        shown = reduction.admits(reduction.lift(points))
        return reduction.graph.jacobians(points[shown]) @ tangents[shown]

    partition = stretched_partition(own, candidates, images)
    landmarks = reduction.lift(partition.landmarks)
    if reduction.window is not None:
        landmarks = np.nan_to_num(landmarks).clip(*reduction.window.T)
    return replace(partition, landmarks=landmarks)


def stretched_partition(
    own: RecoveredSet, candidates: Floats, images: Callable[[Floats, Floats], Floats]
) -> Partition:
    """The components under a map, which gives the `images` of tangent spaces at the points that it keeps.

    Each volume grows by their mean stretch.
    """
    partition, variety, components = own._partition, own._variety, list(own.components)
    uniform = candidates[:_UNIFORM_POINTS][own._holds(candidates[:_UNIFORM_POINTS])]
    labels = partition.label(uniform)
    for label, part in enumerate(components):
        if part.dimension:
            # The landmarks are less even, but there are always some.
            points = max(
                uniform[labels == label], partition.landmarks[partition.labels == label][::4], key=len
            )
            normals = variety.equations.jacobian(points)
            tangents = np.linalg.eigh(normals.mT @ normals)[1][:, :, : part.dimension]
            mapped = images(points, tangents)
            stretches = np.sqrt(np.linalg.det(mapped.mT @ mapped))
            components[label] = Component(part.dimension, part.volume * float(stretches.sum()) / len(points))
    order = sorted(range(len(components)), key=lambda i: (-components[i].dimension, -components[i].volume))
    labels = np.argsort(order).astype(np.int64)[partition.labels]
    return Partition(tuple(components[i] for i in order), partition.landmarks, labels)


def _window(reduction: "Reduction", inner: Floats) -> Floats:
    """A box around the image of the inner one, or around the atoms. No side is of length zero."""
    if reduction.window is not None:
        return reduction.window
    if reduction.atoms is None:
        center = inner.mean(axis=1)[None]
        middle = reduction.lift(center)[0]
        half = np.abs(reduction.graph.jacobians(center)[0]) @ np.ptp(inner, axis=1) / 2
    else:
        middle, half = (
            (reduction.atoms.min(axis=0) + reduction.atoms.max(axis=0)) / 2,
            0.6 * np.ptp(reduction.atoms, axis=0),
        )
    half = np.maximum(half, 0.06 * np.array(reduction.frame.scale))
    return np.column_stack([middle - half, middle + half])


def in_box(box: Floats | None, points: Floats) -> Mask:
    """Which points the box holds, to within rounding; all, if there is none."""
    return np.ones(len(points), dtype=bool) if box is None else inside(padded(box, _ON_FACE), points)


def listed(variables: Variables) -> str:
    return ", ".join(map(str, variables[:_NAMED])) + ", ..." * (len(variables) > _NAMED)


def _widened_frame(frame: Frame, axes: Ints, n: int) -> Frame:
    center, scale = np.zeros(n), np.ones(n)
    center[axes], scale[axes] = frame.center, frame.scale
    return Frame.of(center, scale)


def widened(rows: Polynomials, axes: Ints, n: int) -> Polynomials:
    """The same polynomials, as ones in n variables of which they use these."""
    powers = np.zeros((len(rows.exponents), n), dtype=np.int64)
    powers[:, axes] = rows.exponents
    return Polynomials(powers, rows.coefficients, _widened_frame(rows.frame, axes, n))


def stacked(upper: Polynomials, lower: Polynomials) -> Polynomials:
    """Both lists as one. The lower one's frame must serve for both."""
    coefficients = np.zeros((len(upper) + len(lower), len(upper.exponents) + len(lower.exponents)))
    coefficients[: len(upper), : len(upper.exponents)] = upper.coefficients
    coefficients[len(upper) :, len(upper.exponents) :] = lower.coefficients
    return Polynomials(np.vstack([upper.exponents, lower.exponents]), coefficients, lower.frame)


def widened_basis(basis: OrthonormalBasis, axes: Ints, n: int) -> OrthonormalBasis:
    """The same polynomials, as ones in n variables of which they use these axes."""
    steps = list(basis.steps)
    if steps:
        weights = np.zeros((len(steps[0].weights), 1 + n))
        weights[:, np.append(0, 1 + axes)] = steps[0].weights
        steps[0] = replace(steps[0], weights=weights)
    return OrthonormalBasis(_widened_frame(basis.frame, axes, n), tuple(steps))

"""The relaxation of a whole problem: its groups' relaxations, multiplied together."""

from collections.abc import Sequence

import numpy as np

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.exact import rationals
from semialg.algebra.frame import Frame
from semialg.algebra.sequence import MomentSequence
from semialg.errors import SemialgError
from semialg.julia.backends import require
from semialg.relaxation.groups import Group, product_moments
from semialg.relaxation.solvers import relaxation_fits
from semialg.support.minimizers.check import Finding
from semialg.support.minimizers.hierarchy import Part, climb


def solve_groups(
    groups: Sequence[Group], order: int | None, degree: int | None, solver: str
) -> tuple[tuple[Part, ...], int]:
    """Each group's relaxation, and the degree of the moment matrix to read: as asked, or a trusted one."""
    require(solver)
    if order is not None and degree is not None and degree > order:
        raise SemialgError(
            f"Moments up to degree {2 * degree} are needed, but a relaxation of order {order} ends at "
            f"degree {2 * order}. Raise the order, leave it unset, or lower the degree to {order}."
        )
    parts = [climb(group, order, degree, solver) for group in groups]
    if degree is None:
        degree = _readable_degree(parts, fixed=order is not None)
        if order is None:
            parts = [p if p.trusted_degree >= degree else _deeper(p, degree, solver) for p in parts]
    return tuple(parts), degree


def _readable_degree(parts: Sequence[Part], fixed: bool) -> int:
    n = sum(part.problem.n for part in parts)
    wanted = (p.needed_degree if isinstance(p.verdict, Finding) else p.order for p in parts)
    degree = max(1, *(min(k, part.trusted_degree) for k, part in zip(wanted, parts, strict=True)))
    if fixed:
        degree = min(degree, max(1, min(part.trusted_degree for part in parts)))
    widest = max(part.problem.n for part in parts)
    while degree > 1 and not (relaxation_fits(widest, degree) and limits.moments_fit(n, 2 * degree)):
        degree -= 1
    return degree


def _deeper(part: Part, degree: int, solver: str) -> Part:
    """The same group at an order high enough for the degree that another group needs."""
    return part if part.order > degree else climb(part.group, None, degree, solver)


def joint_frame(parts: Sequence[Part]) -> Frame:
    back = np.argsort(np.concatenate([part.group.axes for part in parts]))
    frames = [part.problem.frame for part in parts]
    return Frame.of(
        np.concatenate([f.center for f in frames])[back], np.concatenate([f.scale for f in frames])[back]
    )


def pseudo_moments(parts: Sequence[Part], degree: int) -> MomentSequence:
    """The moments up to a total degree. Their noise is measured on the equations of the minimizers."""
    frame = joint_frame(parts)
    limits.check_moments(frame.n, degree)
    values = product_moments([p.group for p in parts], [p.solution.moments for p in parts], degree)
    halves = (monomials.exponents(frame.n, degree).sum(axis=1) + 1) // 2
    leaks = [part.leaks() for part in parts]
    noise = np.max([leak[np.clip(halves, 0, len(leak) - 1)] for leak in leaks], axis=0)
    noise *= np.maximum(1, np.abs(values))
    known = all(len(leak) > 1 for leak in leaks)
    return MomentSequence(rationals(values), degree, frame, noise, np.zeros_like(noise), known)

"""The relaxation of a whole problem: its groups' relaxations, multiplied together."""

from collections.abc import Sequence

import numpy as np

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import rationals
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.errors import SemialgError
from semialg.optimization.groups import Group, product_moments
from semialg.optimization.hierarchy import Part, climb
from semialg.optimization.solvers import relaxation_fits, require_solver
from semialg.optimization.verification import Finding


def solve_groups(
    groups: Sequence[Group], order: int | None, degree: int | None, solver: str
) -> tuple[tuple[Part, ...], int]:
    """Each group's relaxation, and the degree of the moment matrix to read: as asked, or a trusted one."""
    require_solver(solver)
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
    """The moments up to a total degree, in the groups' scaled coordinates."""
    frame = joint_frame(parts)
    limits.check_moments(frame.n, degree)
    own, noises, biases = zip(*(_cleaned(part, (degree + 1) // 2) for part in parts), strict=True)
    values = product_moments([part.group for part in parts], own, degree)
    sizes = np.maximum(1, np.abs(values))
    known = all(part.trusted_degree > 0 and isinstance(part.verdict, Finding) for part in parts)
    return MomentSequence(rationals(values), degree, frame, max(noises) * sizes, max(biases) * sizes, known)


def _cleaned(part: Part, degree: int) -> tuple[Floats, float, float]:
    """One group's moments for M_degree, their noise and their bias.

    A gap of e lets the kernel turn by the root of e, or more. Where the check has confirmed the kernel,
    the least change that makes it exact removes that part of the solver's error.
    """
    n, solution = part.problem.n, part.solution
    readable = min(degree, part.trusted_degree)
    if not isinstance(part.verdict, Finding) or readable < 1:
        return solution.moments, solution.accuracy, 0.0
    ideal, table = part.verdict.ideal, monomials.product_table(n, readable, readable)
    raw, kernel = solution.moments[: table.max() + 1], ideal.span(readable)
    if readable == degree:
        relations = ideal.span(2 * degree, below=degree + 1)
        values = raw - relations @ (relations.T @ raw)
        values /= values[0]
        before, after = (np.linalg.eigvalsh(moments[table])[kernel.shape[1]] for moments in (raw, values))
        if after > before / 2:
            noise = np.abs(values[table] @ kernel).max(initial=max(ideal.error, 1e-13))
            return values, float(noise), float(np.abs(values - raw).max() + solution.accuracy)
    return solution.moments, float(np.abs(raw[table] @ kernel).max(initial=solution.accuracy)), 0.0

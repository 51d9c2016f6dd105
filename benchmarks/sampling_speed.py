"""Speed of `sample` against pypolsys and bertini2, as ratios of CPU time in one run on one core.

    pip install -e ".[bench]" && python benchmarks/sampling_speed.py

The peers are timed on bare solves of slices, with everything else prepared beforehand. `sample` is timed
whole, from sympy equations to finished points. Exits with 1 if a target is missed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import time
from dataclasses import dataclass

import bertini
import numpy as np
import pypolsys
import sympy as sp

import semialg
from semialg.algebra import monomials
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.projection import System
from semialg.sampling.homotopy.witness import find_section
from semialg.sampling.sampler import draw, prepare

REPEATS = 3
LOSS_TARGET = 1e-4
PEER_LOSS = 0.02


@dataclass
class Case:
    name: str
    equations: list
    variables: tuple
    degree: int
    target: int
    peer_slices: int
    points: int

    def __post_init__(self):
        self.polynomials = Polynomials.from_sympy(self.equations, self.variables).normalized()
        self.n, self.codimension = len(self.variables), len(self.equations)
        self.box = [(-1, 1)] * self.n

    def slices(self, count):
        """Random real slices near the origin: normals, offsets, and a basis along each."""
        rng = np.random.default_rng(0)
        frames = np.linalg.qr(rng.normal(size=(count, self.n, self.n)))[0]
        k = self.n - self.codimension
        return frames[:, :k], rng.uniform(-0.6, 0.6, (count, k)), frames[:, k:]


def cases():
    x, y, z = space = sp.symbols("x y z")
    square = x**2 + y**2 + z**2
    matrix = sp.Matrix(3, 3, sp.symbols("a:9"))
    gram = matrix.T * matrix - sp.eye(3)
    return [
        Case("cone", [x**2 + y**2 - z**2], space, 2, 100, 400, 500_000),
        Case(
            "torus",
            [(square + 0.7**2 - 0.25**2) ** 2 - 4 * 0.7**2 * (x**2 + y**2)],
            space,
            4,
            50,
            200,
            500_000,
        ),
        Case("quartic curve", [square - 1, x**2 + 2 * y**2 - z - 0.8], space, 4, 500, 200, 2_000_000),
        Case("O(3)", [gram[i, j] for i in range(3) for j in range(i, 3)], tuple(matrix), 16, 300, 4, 200_000),
    ]


def best_rate(count, work):
    """The best of a few runs, and what the work returned."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return count / min(seconds), result


def regular_roots(case, points, normal, offset):
    """How many distinct points solve the slice."""
    points = points[np.abs(points).max(axis=1, initial=0) < 1e6]
    points = points[Variety(case.polynomials).residual(points) < 1e-7]
    points = points[np.abs(points @ normal.T - offset).max(axis=1, initial=0) < 1e-5]
    return int((~np.tril(np.linalg.norm(points[:, None] - points, axis=2) < 1e-6, -1).any(axis=1)).sum())


def best_mode(peer, case, tolerances):
    """The fastest tracking tolerance that loses few roots, or else the one that loses fewest."""
    return max(
        (peer(case, tolerance) for tolerance in tolerances), key=lambda r: (-max(r[1], PEER_LOSS), r[0])
    )


def pypolsys_rate(case, tolerance):
    """Its best mode: the system is restricted to the slice beforehand."""
    normals, offsets, bases = case.slices(case.peer_slices)
    origins = np.einsum("sk,skn->sn", offsets, normals)
    c, powers = case.codimension, monomials.exponents(case.codimension, case.polynomials.degree)
    nodes = np.random.default_rng(1).normal(size=(3 * len(powers), c))
    fit = np.linalg.pinv(monomials.evaluate(powers, nodes))
    rows = [
        (fit @ case.polynomials(o + nodes @ b)).T.ravel() + 0j for o, b in zip(origins, bases, strict=True)
    ]
    sizes, degrees = np.full(c, len(powers), dtype=np.int32), np.tile(powers, (c, 1)).astype(np.int32)
    partition = pypolsys.utils.make_h_part(c)

    def work():
        roots = []
        for coefficients in rows:
            pypolsys.polsys.init_poly(c, sizes, coefficients, degrees)
            pypolsys.polsys.init_partition(*partition)
            pypolsys.polsys.solve(tolerance, 1e-12, 0.0)
            roots.append(pypolsys.polsys.myroots[:c].T.copy())
        return roots

    rate, roots = best_rate(len(rows), work)
    found = [
        regular_roots(case, origin + root @ basis, normal, offset)
        for root, origin, basis, normal, offset in zip(roots, origins, bases, normals, offsets, strict=True)
    ]
    return rate, 1 - np.mean(found) / case.degree


def bertini_rate(case, tolerance):
    """Its best mode: a parameter homotopy on the bare double-precision tracker, with no endgame.

    The start points are given to it, and the homotopies are built outside the timing.
    """
    witness = section_of(case)[1].witness
    normals, offsets, _ = case.slices(case.peer_slices // 4 + 4)
    unknowns, t = [bertini.Variable(f"x{j}") for j in range(case.n)], bertini.Variable("t")

    def number(value):
        return bertini.symbolics.Complex(repr(float(np.real(value))), repr(float(np.imag(value))))

    def polynomial(exponents, row):
        total = None
        for power, coefficient in zip(exponents[row != 0].tolist(), row[row != 0], strict=True):
            term = number(coefficient)
            for unknown, k in zip(unknowns, power, strict=True):
                for _ in range(k):
                    term = term * unknown
            total = term if total is None else total + term
        return total

    def tracker(normal, offset):
        system, linear = bertini.System(), monomials.exponents(case.n, 1)
        system.add_variable_group(bertini.VariableGroup(unknowns))
        system.add_path_variable(t)
        for row in witness.coefficients:
            system.add_function(polynomial(witness.exponents, row))
        for a, b, p, q in zip(witness.normals, witness.offsets, normal, offset, strict=True):
            system.add_function(
                t * polynomial(linear, np.r_[-b, a]) + (1 - t) * polynomial(linear, np.r_[-q, p])
            )
        made = bertini.DoublePrecisionTracker(system)
        stepping = bertini.tracking.SteppingConfig()
        made.setup(bertini.Predictor.RKF45, tolerance, 1e8, stepping, bertini.tracking.NewtonConfig())
        return made, system

    trackers = [tracker(normal, offset) for normal, offset in zip(normals, offsets, strict=True)]

    def work():
        ends = np.zeros((len(trackers), *witness.points.shape), dtype=complex)
        for (made, _), slots in zip(trackers, ends, strict=True):
            for start, slot in zip(witness.points, slots, strict=True):
                end = np.zeros(case.n, dtype=complex)
                made.track_path(end, 1 + 0j, 0j, start.copy())
                slot[:] = end
        return ends

    rate, ends = best_rate(len(trackers), work)
    found = [regular_roots(case, *solved) for solved in zip(ends, normals, offsets, strict=True)]
    return rate, 1 - np.mean(found) / case.degree


def section_of(case):
    system = System.of(case.polynomials, 0.0)
    degrees = tuple(case.polynomials.degrees.tolist())
    return system, find_section(system, degrees, np.empty((0, case.n)), np.random.default_rng(0))


def own_rate(case):
    """The rate, the roots lost or repeated, and the roots looked for."""
    rate, _ = best_rate(
        case.points, lambda: semialg.sample(case.equations, case.variables, case.points, case.box)
    )
    drawn = draw(prepare(Variety(case.polynomials), np.array(case.box)), 20_000, seed=0)
    return rate, drawn.lost, drawn.roots


def main():
    missed = False
    print(
        f"{'':14}{'pypolsys/s':>11}{'lost':>7}{'bertini2/s':>11}{'lost':>7}"
        f"{'semialg/s':>11}{'ratio':>7}{'target':>7}  lost"
    )
    for case in cases():
        peers = [
            best_mode(pypolsys_rate, case, (1e-2, 1e-4, 1e-7)),
            best_mode(bertini_rate, case, (1e-2, 1e-5)),
        ]
        rate, lost, roots = own_rate(case)
        ratio = rate / max(peer for peer, _ in peers)
        missed |= ratio < case.target or lost > LOSS_TARGET * roots
        columns = "".join(f"{peer:11,.0f}{loss:7.1%}" for peer, loss in peers)
        losses = f"{lost} of {roots:,}" if roots else "no paths"
        print(f"{case.name:14}{columns}{rate:11,.0f}{ratio:7.0f}{case.target:7}  {losses}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

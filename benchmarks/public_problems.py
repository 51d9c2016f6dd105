"""Every polynomial problem of the POEMA database: checked, bound only, or refused.

    git clone https://github.com/PolynomialMomentOptimization/data
    python -m benchmarks.public_problems data/json [--seconds 120] [names ...]

Each answer is audited apart from the package: the file's own terms are evaluated at the points returned, and
scipy's SLSQP looks for a feasible point below the bound, or for a minimizer outside a finite refined set.
"""

import argparse
import json
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import semialg as sa
from semialg.readers.poema import read_problem

AUDITED_VARIABLES = 30
STARTS = 20


def function(item, n):
    """The file's polynomial, and the size of its terms, from its list of [coefficient, powers, indices]."""
    terms = item["polynomial"]["terms"]
    powers = np.zeros((len(terms), n))
    for row, term in zip(powers, terms, strict=True):
        if len(term) > 1:
            np.add.at(
                row, np.array(term[2] if len(term) > 2 else range(1, len(term[1]) + 1), int) - 1, term[1]
            )
    numbers = np.array([float(term[0]) for term in terms])
    used = powers.any(axis=0)
    powers = powers[:, used]
    size = max(np.abs(numbers).max(initial=0), 1e-300)
    return lambda x: numbers @ np.prod(x[used] ** powers, axis=1), size


def stated(document):
    """The objective to minimize and its size, and SLSQP's constraints."""
    n, constraints = document["nvar"], []
    for item in document.get("constraints") or []:
        g, size = function(item, n)
        where = item["set"]
        low, high = (
            where if isinstance(where, list) else {"=0": (0, 0), ">=0": (0, None), "<=0": (None, 0)}[where]
        )
        for sign, end in ((1, low), (-1, None if low == high else high)):
            if end is not None:
                kind = "eq" if low == high else "ineq"
                constraints.append({"type": kind, "fun": lambda x, g=g, a=sign / size, b=end: a * (g(x) - b)})
    if not document.get("objective"):
        return (lambda x: 0.0), 1.0, constraints
    f, size = function(document["objective"], n)
    return (lambda x: f(x) * (-1 if document["objective"]["set"] == "sup" else 1)), size, constraints


def audit(document, found):
    """What is wrong with the result; empty if nothing is."""
    f, size, constraints = stated(document)

    def violation(x):
        return max(
            (abs(v) if c["type"] == "eq" else -v for c in constraints for v in [c["fun"](x)]), default=0
        )

    points = [] if found.feasible_point is None else [found.feasible_point]
    points += [] if found.refined is None else list(found.refined.points[:50])
    for x in points:
        reach = max(1, np.abs(x).max()) ** 4
        if violation(x) > 1e-8 * reach or abs(f(x) - found.feasible_value) > 1e-8 * size * reach:
            return "a point is infeasible or has another value"
    rng, centre = np.random.default_rng(0), points[0] if points else np.zeros(document["nvar"])
    for start in rng.normal(size=(STARTS * (len(centre) <= AUDITED_VARIABLES), len(centre))):
        start = centre * rng.choice([-1, 1]) + start * rng.choice([0.1, 1])
        with np.errstate(all="ignore"):
            x = minimize(lambda x: f(x) / size, start, method="SLSQP", constraints=constraints, tol=1e-14).x
        if violation(x) < 1e-11 and np.abs(x).max() < 1e3:
            if f(x) < found.bound - 1e-5 * size:
                return "a feasible point lies below the bound"
            if found.refined is not None and found.refined.dimension == 0:
                missed = np.linalg.norm(found.refined.points - x, axis=1).min() > 0.05
                if missed and f(x) < found.feasible_value + 1e-10 * size:
                    return "a minimizer is missing"
    return ""


def solve(path, seconds, answers):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, resource.RLIM_INFINITY))
    start = time.process_time()
    try:
        found = sa.Recipe(read_problem(path), samples=1000).run(scheduler="synchronous")
    except sa.SemialgError as error:
        answers.send(("refused", time.process_time() - start, str(error).split(": ", 1)[-1][:110]))
        return
    spent = time.process_time() - start
    resource.setrlimit(resource.RLIMIT_CPU, (resource.RLIM_INFINITY,) * 2)
    detail = f"order {found.order}, bound {found.bound:.8g}"
    if (refined := found.refined) is not None:
        shape = (
            f"dimension {refined.dimension}" if refined.dimension else f"{len(refined.points)} minimizer(s)"
        )
        outcome, detail = "checked", f"{detail}, {shape}"
    else:
        value = found.feasible_value
        outcome = "bound only"
        detail += ", no feasible point" if value is None else f", feasible {value:.8g}"
    wrong = audit(json.loads(path.read_text()), found)
    answers.send(("WRONG" if wrong else outcome, spent, f"{detail} {wrong}".strip()))


def outcome_of(path, seconds):
    """In a process of its own, which the system ends after so many CPU seconds."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    worker = multiprocessing.Process(target=solve, args=(path, seconds, sender))
    worker.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return "out of time", seconds, ""
    finally:
        worker.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=int, default=120)
    options = parser.parse_intermixed_args()
    paths = [options.folder / f"{name}.json" for name in options.names]
    print("| problem | variables | outcome | CPU seconds | detail |\n|---|---|---|---|---|")
    for path in paths or sorted(options.folder.glob("*.json"), key=lambda path: path.stat().st_size):
        document = json.loads(path.read_text())
        if "polynomial" in str(document.get("type")):
            outcome, spent, detail = outcome_of(path, options.seconds)
            print(f"| {path.stem} | {document['nvar']} | {outcome} | {spent:.1f} | {detail} |", flush=True)


if __name__ == "__main__":
    main()

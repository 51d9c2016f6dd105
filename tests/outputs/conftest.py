"""Results to write out. Those under saved_v1 and saved_v2 are of those formats, and are never rewritten."""

import runpy
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp

import semialg as sa

SAVED = Path(__file__).parent / "saved_v1"


@pytest.fixture(scope="session")
def saved_folder():
    return SAVED


@pytest.fixture(scope="session")
def semicircle():
    return sa.load(SAVED / "semicircle")


@pytest.fixture(scope="session")
def segment():
    """Minimizers: a bound, notes, and equations with noise."""
    return sa.load(SAVED / "segment")


@pytest.fixture(scope="session")
def atoms():
    return sa.load(SAVED / "atoms")


@pytest.fixture(scope="session")
def interval():
    x = sp.Symbol("x", real=True)
    return sa.Recipe(sa.Measure((x >= 0) & (x <= 1), (x,)), degree=3, samples=300).run()


@pytest.fixture(scope="session")
def renamed(semicircle):
    """The semicircle with other names for x and y."""

    def rename(*names):
        change = {v: sp.Symbol(name, real=True) for v, name in zip(semicircle.variables, names, strict=True)}
        shared = {
            "variables": tuple(change.values()),
            "equations": tuple(e.xreplace(change) for e in semicircle.equations),
        }
        walls = tuple(g.xreplace(change) for g in semicircle.refined.inequalities)
        return replace(
            semicircle, refined=replace(semicircle.refined, inequalities=walls, **shared), **shared
        )

    return rename


@pytest.fixture
def imported(tmp_path):
    """The names that an exported Python module defines."""

    def run(text):
        path = tmp_path / "exported.py"
        path.write_text(text, encoding="ascii")
        return runpy.run_path(str(path))

    return run

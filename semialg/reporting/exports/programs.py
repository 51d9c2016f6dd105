"""Membership tests in floating point: tables of numbers, and a fixed program that reads them.

Expanded coefficients would cancel, so these evaluate as the package does: in local coordinates, and kappa as
the sum of the squares that the recurrence gives.
"""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from semialg.algebra.inequalities import Choices, in_words
from semialg.algebra.polynomials import Polynomials
from semialg.plain_text import wrapped
from semialg.reporting.exports import templates
from semialg.reporting.exports.infix import Infix
from semialg.reporting.exports.names import mapped
from semialg.reporting.exports.statement import TAU_MARGIN, Statement


@dataclass(frozen=True)
class _Language:
    comment: str
    first_index: int
    array: Callable[[np.ndarray], str]
    assignment: str
    step: str
    steps: str
    program: templates.Template


def _numbers(values: np.ndarray, continued: str = "") -> str:
    lines = textwrap.wrap(", ".join(map(repr, values.tolist())), 100, break_on_hyphens=False)
    return f"{continued}\n    ".join(lines)


def _numpy_array(array: np.ndarray) -> str:
    text = f"np.array([{_numbers(array.ravel())}], {'int' if array.dtype.kind == 'i' else 'float'})"
    return text if array.ndim == 1 else f"{text}.reshape{array.shape}"


def _julia_array(array: np.ndarray) -> str:
    text = f"{'Int' if array.dtype.kind == 'i' else 'Float64'}[{_numbers(array.ravel('F'))}]"
    return text if array.ndim == 1 else f"reshape({text}, {array.shape[0]}, {array.shape[1]})"


def _matlab_array(array: np.ndarray) -> str:
    rows, columns = np.atleast_2d(array).shape
    return f"reshape([{_numbers(array.ravel('F'), ' ...')}], {rows}, {columns})"


def write_numpy(said: Statement) -> str:
    language = _Language("#", 0, _numpy_array, "{} = {}\n", "    ({}, {}, {}),\n", "[\n{}]", templates.NUMPY)
    return _written(said, language)


def write_julia(said: Statement) -> str:
    language = _Language(
        "#", 1, _julia_array, "const {} = {}\n", "    ({}, {}, {}),\n", "[\n{}]", templates.JULIA
    )
    return _written(said, language)


def write_matlab(said: Statement) -> str:
    language = _Language(
        "%", 1, _matlab_array, "{} = {};\n", "    {}, {}, {};\n", "{{\n{}}}", templates.MATLAB
    )
    return _written(said, language)


def _written(said: Statement, language: _Language) -> str:
    def polynomials(stem: str, rows: Polynomials) -> dict[str, Any]:
        parts = {"CENTER": rows.frame.center, "SCALE": rows.frame.scale, "POWERS": rows.exponents}
        return {
            f"{stem}_{name}": part for name, part in (parts | {"COEFFICIENTS": rows.coefficients}).items()
        }

    equations, program = said.variety.equations, language.program
    tables = polynomials("EQUATION", equations) | {
        "DEGREES": equations.degrees,
        "TOLERANCE": said.variety.tolerance,
    }
    body, tests = "", []
    if said.walls is not None:
        tables |= polynomials("WALL", said.walls) | {"SLACK": said.slack}
        tables |= _incidences(said.choices, len(said.walls)) if said.choices else {}
        body, tests = program.union if said.choices else program.walls, [program.wall_test]
    if said.basis is not None:
        frame, first = said.basis.frame, language.first_index
        steps = (
            language.step.format(*map(language.array, (step.left + first, step.right + first, step.weights)))
            for step in said.basis.steps
        )
        tables |= {"TAU": said.tau, "TAU_MARGIN": TAU_MARGIN, "CENTER": frame.center, "SCALE": frame.scale}
        tables["STEPS"] = language.steps.format("".join(steps))
        body, tests = body + program.threshold, [*tests, program.threshold_test]
    data = "".join(
        language.assignment.format(name, _value(value, language)) for name, value in tables.items()
    )
    end = program.end.replace(templates.TESTS, program.conjunction.join(tests))
    return _head(said, language) + program.start + data + body + end


def _incidences(choices: Choices, rows: int) -> dict[str, np.ndarray]:
    """Which rows each alternative needs, and which alternatives each inequality offers."""
    needs = np.array([np.isin(range(rows), option) for own in choices for option in own])
    offers = np.repeat(np.eye(len(choices)), [len(own) for own in choices], axis=1)
    return {"NEEDS": needs.astype(int), "OFFERS": offers.astype(int)}


def _value(value: Any, language: _Language) -> str:
    if isinstance(value, tuple | np.ndarray):
        return language.array(np.asarray(value))
    return value if isinstance(value, str) else repr(float(value))


def _head(said: Statement, language: _Language) -> str:
    """The user's names appear in comments only."""
    names, mark = mapped(said.names), language.comment
    text = Infix(dict(zip(said.variables, names, strict=True))).doprint
    usage = f"{language.program.usage} The coordinates are {', '.join(names)}."
    relations = [*(f"{text(e)} = 0" for e in said.equations), *(in_words(g, text) for g in said.inequalities)]
    lines = (f"{mark}   {wrapped(relation, f'{mark}       ')}\n" for relation in relations)
    return said.comment(mark, names, usage) + "".join(lines)

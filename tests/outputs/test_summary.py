import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from semialg.algebra.expressions.parser import parse_expression
from semialg.reporting.summary import comparison_table, set_text, summary_data, summary_text

x, y = sp.symbols("x y", real=True)


def test_the_answer_comes_first_then_doubts_then_evidence(semicircle):
    text = summary_text(replace(semicircle, notes=("The rank is doubtful.",)))
    parts = [
        "x**2 + y**2 - 1 = 0",
        "y >= 0",
        "length 3.1",
        "kappa_2 <= tau",
        "is doubtful",
        "5 of 6",
        "seed 5",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "Refined" not in summary_text(replace(semicircle, refined=None))


def test_atoms_and_bounds_are_shown(atoms, segment):
    assert "(1, 2)  weight 0.333333" in summary_text(atoms) and "3 isolated points" in summary_text(atoms)
    assert "relaxation of order 2" in summary_text(segment)


@pytest.mark.slow
def test_the_summary_is_light(saved_folder):
    script = (
        "import sys, semialg; found = semialg.load(sys.argv[1]); repr(found);"
        "print('kappa' in vars(found), 'matplotlib' in sys.modules, 'rich' in sys.modules)"
    )
    shown = subprocess.check_output([sys.executable, "-c", script, saved_folder / "semicircle"], text=True)
    assert shown.split() == ["False"] * 3


def test_long_equations_and_control_characters(renamed, semicircle):
    long = sp.expand((x + y / 3 + 0.1) ** 12)
    text = summary_text(replace(semicircle, equations=(long,) * 30, refined=None))
    assert "91 terms" in text and "6 more" in text and max(map(len, text.splitlines())) <= 110
    found = replace(renamed("a\x1b[2J", "b\n\u202e"), notes=("\x07\r",))
    for text in (summary_text(found), set_text(found), comparison_table({"\x1b": found})):
        assert text.replace("\n", "").isprintable()


def test_the_data_is_strict_json_with_its_promised_fields(semicircle):
    found = replace(semicircle, gap=np.inf, sensitivity=np.nan)
    data = json.loads(json.dumps(summary_data(found), allow_nan=False))
    shared = {"equations", "dimension", "components", "points", "covering_radius", "estimated_error"}
    own = "version variables degree tau atoms weights bound order outliers notes box refined seed evidence"
    assert set(data) == shared | {*own.split(), "within", "feasible_point", "feasible_value", "warning"}
    assert set(data["refined"]) == shared | {"inequalities", "residual"}
    assert (data["version"], data["equations"], data["refined"]["inequalities"]) == (
        1,
        ["x**2 + y**2 - 1"],
        ["y"],
    )
    assert data["evidence"]["gap"] is None and data["evidence"]["ranks"] == [1, 3, 5]


def test_the_set_file_holds_all_of_kappa(interval):
    """On [0, 1], kappa_d is (d + 1)^2 at both ends."""
    text = set_text(interval).split("kappa_3 = ")[1].split("\n\n")[0]
    kappa = parse_expression(" ".join(text.split()), (x,))
    assert [float(kappa.subs(x, end)) for end in (0, 1)] == pytest.approx([16, 16], rel=1e-10)


def test_a_comparison_has_a_row_for_each_recipe(semicircle, segment):
    failure = sa.SemialgError("No moments.")
    lines = comparison_table(
        {"arc": semicircle, "bad": failure, "line": replace(segment, notes=("Odd.",))}
    ).split("\n")
    assert lines[0].split()[:3] == ["recipe", "degree", "rank"] and lines[1].split()[:3] == ["arc", "2", "5"]
    assert "failed: No moments." in lines[2] and len(lines[3]) == len(lines[0]) and lines[-1] == "line: Odd."
    assert "No moments." in comparison_table({"bad": failure})

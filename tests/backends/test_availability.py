"""Choosing a back end that is missing, and `semialg doctor`."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest
import sympy as sp
from typer.testing import CliRunner

import semialg as sa
from semialg.backends.julia import contract
from semialg.backends.julia.installation import HOMOTOPY, TSSOS
from semialg.cli import doctor
from semialg.cli.arguments import app
from semialg.optimization.solvers import SOLVERS
from semialg.sampling.homotopy.slicers import SLICERS

x, y, z = sp.symbols("x y z", real=True)
ATOMS = sa.Atomic([(0, 0), (1, 2)], (x, y))


def command(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.mark.parametrize("equations", [[x - y], [x**2 + y**2 - 1], [x, y], [x, x - 1]], ids=str)
def test_a_missing_slicer_is_an_error_even_with_no_path_to_track(no_juliacall, equations):
    with pytest.raises(sa.SemialgError, match=r"julia extra.*semialg doctor --install julia"):
        sa.sample(equations, (x, y), 10, [(-1, 1)] * 2, slicer="julia")


@pytest.mark.parametrize("degree", [2, None])
def test_a_recipe_needs_julia_only_to_run(no_juliacall, degree):
    recipe = sa.Recipe(ATOMS, degree, slicer="julia")
    assert recipe.graph()
    with pytest.raises(sa.SemialgError, match="--install julia"):
        recipe.run()


@pytest.mark.parametrize("constraints", [[], [sp.Eq(x, 1)], [x**2 <= 1]], ids=str)
def test_a_missing_solver_is_an_error_even_for_a_trivial_problem(no_juliacall, constraints):
    problem = sa.Minimizers(None, constraints, (x,), solver="tssos")
    for use in (lambda: problem.moments(2), sa.Recipe(problem).run):
        with pytest.raises(sa.SemialgError, match="--install tssos"):
            use()


@pytest.mark.parametrize(
    ("top", "table", "name"), [('slicer = "julia"', "", "julia"), ("", 'solver = "tssos"', "tssos")]
)
def test_recipe_files_choose_the_back_ends(no_juliacall, tmp_path, top, table, name):
    file = tmp_path / "recipe.toml"
    file.write_text(f'variables = ["x"]\n{top}\n[minimizers]\nobjective = "x^2"\n{table}\n')
    result = command("run", file)
    assert result.exit_code == 1
    assert f"--install {name}" in result.output + str(result.exception)


def test_a_saved_result_opens_without_julia(no_juliacall, tmp_path):
    recipe = sa.Recipe(sa.Minimizers(x**2, [], (x,), solver="tssos"), slicer="julia")
    replace(sa.Recipe(sa.Minimizers(x**2, [], (x,))).run(), recipe=recipe).save(tmp_path / "result")
    assert sa.load(tmp_path / "result").recipe == recipe


@pytest.mark.slow
def test_only_varieties_with_several_nonlinear_equations_reach_the_tracker(installed):
    box = [(-1, 1)] * 3
    for equations in ([x**2 + y**2 + z**2 - 1], [x**2 + y**2 - 1, z - x], [x**2 - y, y**2 - z, z**2 - x]):
        assert len(sa.sample(equations, (x, y, z), 10, box, slicer="julia"))
    with pytest.raises(sa.SemialgError, match="does no mathematics"):
        sa.sample([y - x**2, z - x * y], (x, y, z), 10, box, slicer="julia")


def test_the_doctor_knows_every_back_end():
    registered = {("slicer", name) for name in SLICERS} | {("solver", name) for name in SOLVERS}
    assert {row[:2] for row in doctor.survey()} == registered


def test_listing_imports_and_writes_nothing(stand_in, depot):
    script = (
        "import sys, semialg; from semialg.cli.doctor import diagnosis; print(diagnosis());"
        "assert not {'juliacall', 'juliapkg', 'numpy', 'sympy', 'numba', 'qics'} & set(sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], env=TSSOS.environment(), text=True)
    assert "slicer builtin  available" in output
    assert "solver tssos    not available: TSSOS is not installed" in output
    assert not depot.exists()


def test_installing_one_back_end_leaves_the_other_out(stand_in):
    doctor.install(HOMOTOPY)
    assert json.loads((HOMOTOPY.project / "asked.json").read_text()) == ["no", ["HomotopyContinuation"]]
    assert HOMOTOPY.obstacle() is None
    assert "--install tssos" in TSSOS.obstacle()


@pytest.mark.parametrize("trouble", ["STAND_IN_NO_NETWORK", "STAND_IN_BROKEN"])
def test_a_failed_installation_does_not_count(installed, monkeypatch, trouble):
    monkeypatch.setenv(trouble, "1")
    with pytest.raises(sa.SemialgError, match="could not"):
        doctor.install(TSSOS)
    assert "not installed" in TSSOS.obstacle()


def test_an_installation_goes_stale(installed, stand_in, tmp_path):
    HOMOTOPY.record(str(tmp_path / "removed"))
    assert "Julia is gone" in HOMOTOPY.obstacle()
    assert TSSOS.obstacle() is None
    (stand_in / "juliapkg.json").write_text("{}")
    assert "another version" in TSSOS.obstacle()


def test_a_project_of_the_users_own_is_left_alone(stand_in, depot, monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHON_JULIACALL_EXE", sys.executable)
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))
    doctor.install(TSSOS)
    assert TSSOS.obstacle() is None
    assert not depot.exists()


@pytest.mark.parametrize(("name", "message"), [("tsos", "Did you mean 'tssos'"), ("tssos", "julia extra")])
def test_installing_what_cannot_be_installed(no_juliacall, name, message):
    assert message in str(command("doctor", "--install", name).exception)


def test_the_check_skips_what_is_missing(no_juliacall):
    result = command("doctor", "--check")
    assert result.exit_code == 0
    assert result.output.count("skipped") == 2
    assert result.output.count("passed") == sum(map(len, contract.CONTRACT.values()))


def test_the_check_fails_a_back_end_that_does_not_work(installed, monkeypatch):
    monkeypatch.setattr(contract, "CONTRACT", {key: cases[:1] for key, cases in contract.CONTRACT.items()})
    result = command("doctor", "--check")
    assert (result.exit_code, result.output.count("passed"), result.output.count("FAILED")) == (1, 2, 2)

import json
import os
import shutil
import signal
import zlib
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from semialg.codec import digest
from semialg.storage import folders, saved

x, y, t = sp.symbols("x y t", real=True)
u = sp.Dummy("u", positive=True)
HALF = sp.Rational(1, 2)
ARC = sa.Measure(sp.Eq(x**2 + y**2, 1) & (y >= 0), (x, y))
HYPER = sp.hyper((HALF, sp.Rational(1, 3)), (sp.Rational(5, 4),), -4)

RECIPES = {
    "logic": lambda: sa.Recipe(
        sa.Measure(((x**2 < 1) ^ (y > x)) | ~((y >= 0) & sp.Ne(x, 1)), (x, y)), seed=7
    ),
    "condition set": lambda: sa.Recipe(sa.Measure(sp.ConditionSet(t, t**2 <= 2, sp.Interval(0, 3)), (x,))),
    "dummy": lambda: sa.Recipe(sa.Measure(u <= 1, (u,), sp.exp(-u)), threshold=sa.Quantile(0.9)),
    "floats": lambda: sa.Recipe(
        sa.Measure(x**2 <= sp.Float("0.1", 80), (x,), sp.Float(2.1, 3) + 0.1 * x), delta=0.1
    ),
    "piecewise": lambda: sa.Recipe(
        sa.Measure(x**2 <= 1, (x,), sp.Piecewise((1, x < 0), (sp.Max(x, HALF), True)))
    ),
    "parametric": lambda: sa.Recipe(
        sa.Parametric((sp.cosh(t), t * sp.sqrt(2)), {t: (0, sp.acosh(2))}, (x, y), 1 + x),
        box=[(0, 3), (0, 2)],
    ),
    "exact atoms": lambda: sa.Recipe(
        sa.Atomic([(0, sp.pi), (HALF, sp.CRootOf(t**5 - t - 1, 0))], (x, y), [1, 2]), rank=2
    ),
    "whole atoms": lambda: sa.Recipe(sa.Atomic([(0, 1), (2, 3)], (x, y), [0.1, 0.7]), rank=1e-6),
    "cloud": lambda: sa.Recipe(
        sa.Atomic(np.arange(600, dtype="f4").reshape(-1, 2) / 7, (x, y), np.ones(300))
    ),
    "nested": lambda: sa.Recipe(
        sa.Product(
            [sa.Mixture([ARC, sa.Atomic([(0, 0)], (x, y))], [0.3, sp.sqrt(2)]), sa.Measure(t**2 <= 1, (t,))]
        )
    ),
    "minimizers": lambda: sa.Recipe(
        sa.Minimizers(x * y, [x >= 0, sp.Eq(y, 0.5)], (x, y), 3), threshold="feasible"
    ),
    "exact moments": lambda: sa.Recipe(
        sa.Moments({0: 2, 1: HYPER, 2: sp.elliptic_e(HALF) + sp.gamma(HALF / 2)}, (x,))
    ),
    "noisy moments": lambda: sa.Recipe(sa.Moments({0: 1.0, 1: 0.1, 2: 0.3}, ["a\n'b"], 1e-6), threshold=3.5),
    "matrix": lambda: sa.Recipe(sa.Moments.from_matrix(np.eye(3), (x, y), "yalmip"), refine=False),
    "computed": lambda: sa.Recipe(sa.Measure(sp.Eq(y, x**2) & (x**2 <= 1), (x, y)).moments(4)),
}


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def folder(saved_folder, tmp_path):
    return shutil.copytree(saved_folder / "semicircle", tmp_path / "result")


def forge(folder, path, value):
    """Change one entry of the result, and cover the tracks."""
    manifest = json.loads((folder / "result.json").read_text())
    node = manifest["result"]
    for key in path[:-1]:
        node = node["map"][key]
    node["map"][path[-1]] = value
    manifest["checksum"] = f"{zlib.crc32(json.dumps(manifest['result']).encode()):08x}"
    (folder / "result.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_reopens_with_the_same_tasks(name, atoms, tmp_path):
    recipe = RECIPES[name]()
    replace(atoms, recipe=recipe).save(tmp_path)
    again = sa.load(tmp_path).recipe
    assert digest(again) == digest(recipe)
    assert set(again.graph()) == set(recipe.graph())


def test_a_result_reopens_whole(tmp_path):
    found = sa.Recipe(ARC, degree=2, delta=0.05, seed=3).run(out=tmp_path / "out")
    again = sa.load(tmp_path / "out" / "result.json")
    assert digest(again) == digest(found) and repr(again) == repr(found)
    assert again.set == found.set and again.seed == 3 and again.covering_radius <= 0.05
    assert {"set.txt", "points.csv", "refined_points.csv", "report.html"} < set(os.listdir(tmp_path / "out"))


def test_every_field_is_stored():
    for kind, (build, names) in saved._RECORDS.items():
        cls = build if isinstance(build, type) else getattr(sa, kind)
        assert {field.name for field in fields(cls)} - {"points"} == set(names.split()) - {"points"}, kind


def test_version_one_still_opens(semicircle, segment, atoms):
    assert semicircle.equations == (x**2 + y**2 - 1,) and semicircle.refined.inequalities == (y,)
    assert (semicircle.recipe.source, semicircle.seed) == (ARC, 5)
    assert list(semicircle.contains([(0.6, 0.8), (0.6, -0.8), (0, 0.5)])) == [True, False, False]
    assert np.hypot(*semicircle.points.T) == pytest.approx(1)
    assert segment.bound == pytest.approx(0, abs=1e-6) and segment.recipe.source.objective == (x - y) ** 2
    assert sorted(atoms.weights) == pytest.approx([1 / 6, 1 / 3, 1 / 2])
    assert atoms.recipe.source[(1, 0)] == HALF


@pytest.mark.parametrize("name", ["result.json", "arrays.npz", "points.npy", "refined_points.npy"])
@pytest.mark.parametrize("harm", ["truncate", "flip", "remove"])
def test_damage_is_noticed(folder, name, harm):
    data = (folder / name).read_bytes()
    place = data.index(b'"tau": ') + 8 if name == "result.json" else len(data) - 200
    flipped = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
    (folder / name).write_bytes(flipped if harm == "flip" else data[: len(data) // 2])
    if harm == "remove":
        (folder / name).unlink()
    with pytest.raises(sa.SemialgError, match=name):
        sa.load(folder)


def test_newer_and_foreign_folders_are_refused(folder, tmp_path):
    manifest = folder / "result.json"
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 99'))
    with pytest.raises(sa.SemialgError, match=r"version 99.*Upgrade"):
        sa.load(folder)
    for text in ('{"format": "other"}', "[]", "[" * 10**5):
        manifest.write_text(text)
        with pytest.raises(sa.SemialgError, match="not a saved result"):
            sa.load(folder)
    for wrong in (tmp_path / "absent", folder / "points.npy", None, "", "a\0b"):
        with pytest.raises(sa.SemialgError, match="folder"):
            sa.load(wrong)


NINE, X = ["Rational", "0x9", "0x1"], ["Symbol", "x", {"real": True}]
TOWER = ["Pow", NINE, ["Pow", NINE, ["Pow", NINE, NINE]]]
CODE = "__import__('pathlib').Path('ran').touch()"
DENSITY = ("recipe", "source", "density")
FORGERIES = [
    (("variables",), {"tuple": [CODE, CODE + " "]}),
    (("equations",), {"tuple": [CODE]}),
    (("tau",), CODE),
    (("refined", "inequalities"), {"tuple": [CODE]}),
    (DENSITY, CODE),
    (DENSITY, {"sympy": ["sin", CODE]}),
    (DENSITY, {"sympy": ["sympify", CODE]}),
    (DENSITY, {"sympy": ["Function", X]}),
    (DENSITY, {"sympy": ["LaplaceTransform", X, X, X]}),
    (DENSITY, {"sympy": TOWER}),
    (DENSITY, {"sympy": ["exp", ["exp", ["exp", ["exp", NINE]]]]}),
    (DENSITY, {"sympy": ["factorial", ["Pow", NINE, NINE]]}),
    (DENSITY, {"sympy": ["Float", "0x1", 10**15, 53]}),
    (DENSITY, {"sympy": ["Rational", "0x1", "0x0"]}),
    (
        DENSITY,
        {"sympy": ["ComplexRootOf", ["Add", NINE, X, ["Pow", X, ["Rational", "0x2000", "0x1"]]], NINE]},
    ),
    (("equations",), {"tuple": [{"sympy": ["Pow", ["Add", X, NINE], ["Rational", "0x2000", "0x1"]]}]}),
    (("notes",), {"dataclass": "semialg.cli:app", "fields": {}}),
    (("recipe", "record"), "load"),
    (("box",), {"array": 10**9}),
    (("candidates",), {"array": -1}),
    (("basis", "frame", "center"), {"tuple": [0.0, 0.0, 0.0]}),
    (("refined",), 3),
]


@pytest.mark.parametrize(("path", "value"), FORGERIES)
def test_a_forged_result_runs_no_code_and_ends(folder, monkeypatch, path, value):
    monkeypatch.chdir(folder)
    forge(folder, path, value)
    with pytest.raises(sa.SemialgError, match="damaged") as error:
        sa.load(folder)
    assert "has changed" not in str(error.value) and not Path("ran").exists()


def test_a_pickled_array_is_not_opened(folder):
    np.save(folder / "points.npy", np.array([[1, 2]], dtype=object))
    manifest = json.loads((folder / "result.json").read_text())
    manifest["files"]["points.npy"] = saved.checksum(folder / "points.npy")
    (folder / "result.json").write_text(json.dumps(manifest))
    with pytest.raises(sa.SemialgError, match="allow_pickle"):
        sa.load(folder)


def test_saving_replaces_a_result_and_nothing_else(folder, semicircle):
    (folder / "mine.txt").write_text("mine")
    replace(semicircle, refined=None).save(folder)
    assert sorted(os.listdir(folder)) == ["arrays.npz", "mine.txt", "points.npy", "result.json"]
    assert sa.load(folder).refined is None


@pytest.mark.parametrize("name", ["result.json", "points.npy"])
def test_a_file_of_the_same_name_is_kept(name, folder, tmp_path, semicircle):
    for target in (folder, tmp_path / "foreign"):
        target.mkdir(exist_ok=True)
        (target / name).write_text("mine")
        before = contents(tmp_path)
        for place in (target, target / name, target / name / "below"):
            with pytest.raises(sa.SemialgError, match=r"[Cc]hoose"):
                semicircle.save(place)
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), sa.SemialgError)]
)
def test_an_interrupted_write_leaves_nothing(folder, tmp_path, atoms, monkeypatch, failure, raised):
    def fail(*_):
        raise failure

    before = contents(tmp_path)
    monkeypatch.setattr(np, "savez", fail)
    for target in (folder, tmp_path / "new" / "deep" / "result"):
        with pytest.raises(raised):
            atoms.save(target)
    assert contents(tmp_path) == before


def test_ctrl_c_waits_until_the_files_are_in_place(folder, atoms, monkeypatch):
    move = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (move(*paths), signal.raise_signal(signal.SIGINT)))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            atoms.save(folder)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sa.load(folder).dimension == 0


def test_large_points_are_mapped_and_can_be_saved_in_place(folder, semicircle, monkeypatch):
    monkeypatch.setattr(saved, "_MAPPED_BYTES", 0)
    found = sa.load(folder)
    assert isinstance(found.points, np.memmap)
    found.save(folder)
    assert (sa.load(folder).points == semicircle.points).all()


def test_what_cannot_be_written_is_refused(atoms, tmp_path):
    @dataclass(frozen=True, init=False)
    class Own(sa.Measure):
        pass

    with pytest.raises(sa.SemialgError, match="Own cannot be saved"):
        replace(atoms, recipe=sa.Recipe(Own(x**2 <= 1, (x,)))).save(tmp_path / "own")
    with pytest.raises(sa.SemialgError, match="GB free"):
        folders.check_folder(tmp_path / "large", 10**20)
    assert not os.listdir(tmp_path)


def test_results_of_the_second_format_open_whole(saved_folder):
    cloud, union, problem = (
        sa.load(saved_folder.with_name("saved_v2") / n) for n in ("cloud", "union", "problem")
    )
    assert [own.warning for own in (cloud, union, problem)] == [None] * 3
    assert cloud.equations == (x**2 + y**2 - 1,) and cloud.outliers == 4
    assert (cloud.recipe.dimension, cloud.recipe.source.outliers) == (1, 0.03)
    assert not cloud.contains([0, -1]) and cloud.predict({x: [0.6]})[0, 1] == pytest.approx(0.8, abs=0.02)
    assert union.refined.contains([[1.5, 0.5], [1.5, 1.5]]).tolist() == [True, False]
    exported = json.loads((saved_folder.with_name("saved_v2") / "union.json").read_text())
    assert json.loads(union.refined.export("json")) == exported
    assert problem.refined.points == pytest.approx(np.array([[-1, -1], [1, 1]]))
    assert problem.feasible_value == pytest.approx(0) and sorted(problem.refined.labels) == [0, 1]

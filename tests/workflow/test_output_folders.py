"""Output folders under the rules of Windows, which moves no file that is open or mapped."""

import base64
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import semialg as sa
from semialg.storage import folders
from semialg.workflow import runner

RECIPE = sa.Recipe(sa.Measure("x^2 + y^2 = 1 and y >= 0", "x y"), degree=2, samples=2000)


@pytest.mark.skipif(not hasattr(psutil.Process, "memory_maps"), reason="needs the list of mapped files")
def test_nothing_is_mapped_or_open_when_a_streamed_result_is_moved(tmp_path, monkeypatch):
    held, publish = [], folders._publish

    def watched(staging, target):
        process = psutil.Process()
        paths = [file.path for file in (*process.memory_maps(), *process.open_files())]
        held.append([path for path in paths if staging.name in path])
        publish(staging, target)

    monkeypatch.setattr(folders, "_publish", watched)
    monkeypatch.setattr(runner, "STREAMED_SAMPLES", 1000)
    found = RECIPE.run(out=tmp_path / "out")
    assert held == [[]]
    assert len(found.points) and np.array_equal(found.points, np.load(tmp_path / "out" / "points.npy"))


def test_a_file_in_use_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    found = replace(RECIPE, refine=False).run()
    found.save(tmp_path)
    before, move = {path: path.read_bytes() for path in tmp_path.iterdir()}, Path.replace

    def refusing(source, destination):
        if tmp_path / "points.npy" in (source, destination):
            raise PermissionError(13, "The file is being used by another process")
        return move(source, destination)

    monkeypatch.setattr(Path, "replace", refusing)
    with pytest.raises(sa.SemialgError, match=r"points\.npy.*left as it was"):
        replace(found, tau=1.0).save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_picture_is_written_but_never_over_the_users_own(tmp_path):
    recipe, picture = replace(RECIPE, samples=100, refine=False), tmp_path / "report.png"
    recipe.run(out=tmp_path)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert base64.b64encode(picture.read_bytes()).decode() in (tmp_path / "report.html").read_text("utf-8")
    picture.write_bytes(b"annotated")
    replace(recipe, seed=1).run(out=tmp_path)
    assert picture.read_bytes() == b"annotated" and sa.load(tmp_path).seed == 1

import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from semialg.reporting.exports.points import POINT_WRITERS


def written(format, points, names=None):
    names = names or [f"x{i}" for i in range(points.shape[1])]
    file = io.BytesIO()
    POINT_WRITERS[format](SimpleNamespace(points=points, variables=[sp.Symbol(n) for n in names]), file)
    return file.getvalue()


@given(arrays(float, st.tuples(st.integers(0, 5), st.integers(1, 5)), elements=st.floats(allow_nan=False)))
def test_points_read_back_exactly(points):
    _, *rows = csv.reader(written("csv", points).decode().splitlines())
    assert [[float(cell) for cell in row] for row in rows] == points.tolist()
    header, body = written("ply", points).split(b"end_header\n", 1)
    vertices = np.frombuffer(body, "<f8").reshape(-1, header.count(b"property double"))
    assert f"element vertex {len(points)}\n".encode() in header and vertices.shape[1] >= 3
    assert (vertices[:, : points.shape[1]] == points).all() and not vertices[:, points.shape[1] :].any()


@pytest.mark.parametrize("format", POINT_WRITERS)
def test_a_mapped_file_is_written_in_chunks(format, tmp_path, monkeypatch):
    points = np.random.default_rng(0).normal(size=(101, 2))
    np.save(tmp_path / "points.npy", points)
    whole = written(format, points)
    monkeypatch.setattr("semialg.reporting.exports.points._CHUNK_NUMBERS", 14)
    assert written(format, np.load(tmp_path / "points.npy", mmap_mode="r")) == whole


def test_names_cannot_be_formulas_or_end_a_header():
    names = ["=1+1", " -x", '@a,"b', "a;=2", "\t=3", "\nend_header\n", "θ"]
    header, _ = written("csv", np.zeros((1, 7)), names).decode().splitlines()
    assert next(csv.reader([header])) == [
        "'=1+1",
        "' -x",
        "'@a,\"b",
        "a;'=2",
        r"\t=3",
        r"\nend_header\n",
        "θ",
    ]
    assert written("ply", np.zeros((1, 7)), names).count(b"end_header") == 1

"""Clouds as pandas, spreadsheets and mesh tools save them: the right points, and a note on the rest."""

import gzip
import io
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import semialg as sa
from semialg.readers import cells
from semialg.readers.detect import read_source
from semialg.sources.origin import origin_notes

POINTS = np.random.default_rng(1).uniform(-2, 2, (12, 3)).round(5)
FLAT = pd.DataFrame(POINTS[:, :2], columns=["x", "y"])
WALLS = ["inner wall", "rim"] * 6
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])


def written(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def rows(template, points=FLAT.values):
    return "".join(template.format(*point, k=k) + "\n" for k, point in enumerate(points))


def by_name(cloud):
    return dict(zip(map(str, cloud.variables), np.array(cloud.points, float).T.tolist(), strict=True))


def notes(source):
    return " ".join(origin_notes(source))


TABLES = {
    "saved twice": (FLAT.rename_axis("Unnamed: 0").reset_index().to_csv(), "'Unnamed: 0'"),
    "reset index": (FLAT.reset_index().to_csv(), "'index'"),
    "id last": (FLAT.assign(id=range(12)).to_csv(index=False), "'id'"),
    "labels": (FLAT.assign(label=[0, 1] * 6).to_csv(index=False), "'label'"),
    "colours": (FLAT.assign(red=9, green=0, blue=3).to_csv(index=False), "'red', 'green', 'blue'"),
    "codes": (FLAT.assign(scan=[f"{k:03}.png" for k in range(12)], flag=None).to_csv(), "'scan', 'flag'"),
    "dates": (FLAT.assign(day="15 Jan 2024", date=45306).to_csv(index=False), "'day', 'date'"),
    "line break": (FLAT.assign(name="a\nb")[["name", "x", "y"]].to_csv(index=False), "'name'"),
    "print": (FLAT.to_string(), "column 1"),
    "print of a repeated index": (FLAT.set_index(np.arange(12) % 11).to_string(), "column 1"),
    "print of a named index": (FLAT.rename_axis("k").to_string(), "column 1"),
    "print of times": (FLAT.set_index(pd.date_range("2020", periods=12, freq="h")).to_string(), "column 1"),
    "print of phrases": (FLAT.assign(part=WALLS)[["part", "x", "y"]].to_string(), "'part'"),
    "markdown": ("| | x | y |\n|--:|--:|--:|\n" + rows("| {k} | {} | {} |"), "column 1"),
    "julia": ("12×2 DataFrame\n Row │ x y\n │ Float64 Float64\n───┼───\n" + rows("{k} │ {} {}"), "'Row'"),
    "tuples": (rows("({}, {})"), "12 points"),
    "numpy": (">>> P\n" + repr(FLAT.values) + "\n>>> ", "12 points"),
    "joined files": (FLAT[:5].to_csv() + FLAT[5:].to_csv(), "12 points"),
    "totals": (pd.concat([FLAT, FLAT.sum().to_frame("Total").T]).to_csv(), "totals, at line 14"),
    "statistics": (pd.concat([FLAT, FLAT.describe()]).to_csv(), "footer from line 14"),
    "remark": (FLAT.to_csv(index=False) + "\nSource: bench 3\n", "footer from line 15"),
    "a label like a statistic": (
        FLAT.assign(name=["a", "mean", *"abcdefgh", "min", "max"]).to_csv(),
        "'name'",
    ),
    "a row put aside": (FLAT.to_csv(index=False) + "# 9,9\n# end\n", "comment mark, at line 14"),
    "gzip": (gzip.compress(FLAT.to_csv().encode()), "12 points"),
    "xz": (written(FLAT.to_csv, compression="xz"), "12 points"),
    "zip": (written(FLAT.to_csv, compression={"method": "zip", "archive_name": "a.csv"}), "12 points"),
    "xlsx": (written(FLAT.assign(name=WALLS).to_excel, startrow=2, startcol=1), "sheet 'Sheet1'"),
    "parquet": (written(FLAT.assign(name=WALLS).set_index(np.arange(12) ** 2).to_parquet), "'name'"),
    "feather": (written(FLAT.to_feather), "12 points"),
}


@pytest.mark.parametrize("variables", [None, "x y"])
@pytest.mark.parametrize("name", TABLES)
def test_only_the_points_are_read(saved, name, variables):
    content, mention = TABLES[name]
    cloud = read_source(saved(content), variables)
    assert by_name(cloud) == FLAT.to_dict("list")
    assert cloud.weights is None and mention in notes(cloud)


_WORDS = st.text("abZé 09.,;|\"'#%-([{\t\n", max_size=8)
_EXTRA = st.one_of(
    st.lists(_WORDS.map("n".__add__), min_size=12, max_size=12),
    st.lists(st.floats() | st.none(), min_size=12, max_size=12),
    st.lists(st.integers(0, 9) | st.sampled_from(["?", "2020-01-31", "1,5"]), min_size=12, max_size=12),
)
_TITLES = ["time step", "Unnamed: 0", "3", "T (°C)", "a,b", "x error", "note", "z", "1/s"]
_WRITERS = [
    lambda table: table.to_csv(),
    lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    lambda table: table.to_csv(index=False, sep=";", decimal=","),
]


@reusing_files
@given(st.dictionaries(st.sampled_from(_TITLES), _EXTRA, max_size=3), st.sampled_from(_WRITERS), st.data())
def test_order_titles_and_extra_columns_do_not_change_the_cloud(saved, extra, write, data):
    spelt = data.draw(st.sampled_from(["{}", " {} ", "{} (mm)", "{} [m]"]))
    case = data.draw(st.sampled_from([str.lower, str.upper]))
    own = {spelt.format(case(name)): FLAT[name] for name in "xy"} | {case("weight"): range(1, 13)}
    table = pd.DataFrame(own | extra)
    cloud = sa.read_points(saved(write(table[data.draw(st.permutations(list(table)))])), "x y")
    assert by_name(cloud) == FLAT.to_dict("list")
    assert list(map(float, cloud.weights)) == list(range(1, 13))


@reusing_files
@given(
    st.permutations(["x", "y", "time step", "id", "name"]),
    st.sampled_from([*_WRITERS, pd.DataFrame.to_string]),
)
def test_without_variables_each_column_keeps_its_name(saved, order, write):
    table = FLAT.assign(id=range(12), name=WALLS, **{"time step": POINTS[:, 2]})
    expected = FLAT.assign(time_step=POINTS[:, 2]).to_dict("list")
    assert by_name(sa.read_points(saved(write(table[order])))) == expected


@reusing_files
@given(st.permutations(["x", "y", "value", "error", "note"]), st.sampled_from(_WRITERS))
def test_order_and_extra_columns_do_not_change_a_table_of_moments(saved, order, write):
    # The density 2 y on the unit square.
    table = pd.DataFrame([(i, j) for i in range(3) for j in range(3 - i)], columns=["x", "y"])
    table = table.assign(value=1 / ((table.x + 1) * (table.y + 2) / 2), error=1e-9, note="a b")
    moments = sa.read_moments(saved(write(table[order])), "x y")
    assert [float(moments[power]) for power in ((1, 0), (0, 1), (1, 1))] == pytest.approx(
        [1 / 2, 2 / 3, 1 / 3]
    )


def test_a_run_says_what_it_read(saved):
    path = saved("height,weight\n1,1\n3,3\n", "people.csv")
    found = sa.Recipe(sa.read_points(path), degree=2, samples=20).run()
    assert "2 points in (height) from people.csv, weighted by column 'weight'" in found.notes[0]
    assert "equal weights" in notes(sa.read_points(path, "height weight"))
    assert "'n' counts the rows" in notes(sa.read_points(saved(FLAT.rename_axis("n").to_csv())))
    assert "transpose" in notes(sa.read_points(saved(FLAT.T.to_csv(header=False, index=False))))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pd.concat([FLAT, FLAT.sum().to_frame("Gesamtwert").T]).to_csv(), "sum of the rows above"),
        ("east,north\n" + rows("{},"), "no value for 'north'"),
        ("name,x,y\n" + rows("spot {k},{},{}") + "spot 12,0.5\n", "Line 14 has no value for 'y'"),
        ("name,x,y\n" + rows("p{k},{},{}") + "last\n", "Line 14 has no value"),
        ("x,y\n" + rows("{},{}") + "about 1,2\n", "Line 14"),
        ("x,y,value\n0,0,\n1,0,\n0,1,\n2,0,\n1,1,\n0,2,\n", "no value for 'value'"),
        ("x,y,depth\n" + rows("{},{},0.5 mm"), "'0.5 mm'"),
        (FLAT.to_string(max_rows=6), "leaves values out"),
        (FLAT.assign(a=1.5, b=2.5).to_string(max_cols=2), "leaves values out"),
        (FLAT.to_json(orient="records"), "records"),
        (gzip.compress(FLAT.to_csv().encode())[:-9], "damaged"),
        (written(FLAT.to_excel)[:-200], "damaged"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_rightly_is_refused(saved, content, cause):
    with pytest.raises(sa.SemialgError, match=cause):
        read_source(saved(content, "cloud.json" if cause == "records" else "cloud.txt"))


@pytest.mark.parametrize("write", [np.save, np.savetxt], ids=["binary", "text"])
@pytest.mark.parametrize("variables", [None, "x y"])
def test_points_saved_as_rows_are_told_to_transpose(saved, write, variables):
    wide = np.random.default_rng(0).normal(size=(2, 3000))
    with pytest.raises(sa.SemialgError, match=r"2 rows of 3,000 numbers.*transpose"):
        read_source(saved(written(lambda file: write(file, wide))), variables)


def test_a_line_past_the_limit_is_not_split(saved, monkeypatch):
    monkeypatch.setattr(cells, "MAX_LINE", 1000)
    monkeypatch.setattr(cells, "_BLOCK", 100)
    monkeypatch.setattr(cells.csv, "reader", None)
    with pytest.raises(sa.SemialgError, match=r"Line 1 passes the limit.*transpose"):
        read_source(saved("1.5," * 400))


def ply(encoding):
    vertex = "".join(f"property double {name}\n" for name in "zxy") + "property uchar red\n"
    face = "element face 1\nproperty list uchar int vertex_indices\n"
    return f"ply\nformat {encoding} 1.0\nelement vertex 12\n{vertex}{face}end_header\n"


def binary_ply(order, encoding):
    records = np.rec.fromarrays([*POINTS.T[[2, 0, 1]], [7] * 12], dtype=f"{order}f8,{order}f8,{order}f8,u1")
    return ply(encoding).encode() + records.tobytes() + b"\3" + bytes(12)


_ASCII_PLY = ply("ascii") + rows("{2} {0} {1} 7", POINTS) + "3 0 1 2\n"
MESHES = {
    "a.ply": _ASCII_PLY,
    "b.ply": _ASCII_PLY.replace("\n", "\r\n").encode("utf-16"),
    "c.ply": binary_ply("<", "binary_little_endian"),
    "d.ply.gz": gzip.compress(binary_ply(">", "binary_big_endian")),
    "e.obj": "# scan\no part\n" + rows("v {} {} {} 0.5 0.5 0.5", POINTS) + "vn 0 0 1\nf 1 2 3\n",
    "f.txt": rows("v {} {} {}", POINTS) + "f 1 2 3\n",
    "g.off": "OFF\n12 1 0\n" + rows("{} {} {}", POINTS) + "3 0 1 2\n",
}


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_gives_its_vertices(saved, name):
    cloud = read_source(saved(MESHES[name], name))
    assert by_name(cloud) == dict(zip("xyz", POINTS.T.tolist(), strict=True))
    assert "1 face" in notes(cloud)


def test_a_cloud_of_the_point_cloud_library(saved):
    header = "VERSION .7\nFIELDS x y z rgb\nCOUNT 1 1 1 1\nPOINTS 12\nDATA ascii\n"
    assert np.array_equal(read_source(saved(header + rows("{} {} {} 4e6", POINTS))).points, POINTS)


@pytest.mark.parametrize("name", ["a.ply", "c.ply", "g.off"])
def test_a_mesh_that_is_cut_short_is_refused(saved, name):
    with pytest.raises(sa.SemialgError, match="cut short"):
        read_source(saved(MESHES[name][:-90], name))


@pytest.mark.parametrize("format", ["ply", "csv"])
def test_our_own_points_read_back(saved, format):
    from semialg.reporting.exports.points import POINT_WRITERS

    found = sa.Recipe(sa.Measure("u^2 + λ^2 = 1", "u λ"), degree=2, samples=50, refine=False).run()
    cloud = sa.read_points(saved(written(lambda file: POINT_WRITERS[format](found, file))))
    assert cloud.variables == found.variables and np.array_equal(cloud.points, found.points)


def test_a_missing_extra_is_named(saved, monkeypatch):
    def hdf5(file):
        with h5py.File(file, "w") as root:
            root["points"] = POINTS

    for module, content in (("h5py", written(hdf5)), ("pyarrow", TABLES["parquet"][0])):
        assert len(read_source(saved(content)).points) == 12
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(sa.SemialgError, match=rf"need {module}.*\[files\]"):
            read_source(saved(content))

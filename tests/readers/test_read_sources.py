import json

import numpy as np
import pytest
import scipy.io
import sympy as sp

from semialg import Moments, SemialgError
from semialg.readers import cells
from semialg.readers.detect import read_source
from semialg.readers.poema import read_problem
from semialg.readers.points import read_points

x, y, z = sp.symbols("x y z", real=True)
CLOUD = np.random.default_rng(0).uniform(0.1, 1, (50, 3))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        return tmp_path / name

    return save


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(repr, row)) + "\n" for row in rows.tolist())


def means(source):
    first = source.moments(1)
    return [float(first[tuple(row)]) for row in np.eye(len(source.variables), dtype=int)]


@pytest.mark.parametrize(
    "content",
    [
        lines(CLOUD),
        "# x y z\n" + lines(CLOUD, " "),
        "Scan 12\n\nx (mm);y (mm);z (mm)\n" + lines(CLOUD, ";").replace(".", ",") + ";;\n",
        ",x,y,z\n" + "".join(f"{k},{line}\n" for k, line in enumerate(lines(CLOUD).split())),
        "name\tx\ty\tz\n"
        + "".join(f"p{k}\t{line}\n" for k, line in enumerate(lines(CLOUD, "\t").splitlines())),
        "x,y,z,notes\nmm,cm,m,-\n" + lines(CLOUD).replace("\n", ",checked\n", 30),
        "```csv\n" + lines(CLOUD).replace("\n", ",inner wall\n") + "```\n",
        lines(CLOUD[:30]) + "# second half\n\n" + lines(CLOUD[30:]).replace("\n", "D0\n"),
    ],
    ids=range(8),
)
def test_point_clouds_in_text(saved, monkeypatch, content):
    monkeypatch.setattr(cells, "_BLOCK", 500)
    cloud = read_source(saved(content))
    assert cloud.variables == (x, y, z)
    assert means(cloud) == pytest.approx(CLOUD.mean(axis=0), rel=1e-13)


def test_an_error_in_a_late_block_names_its_line(saved, monkeypatch):
    monkeypatch.setattr(cells, "_BLOCK", 500)
    with pytest.raises(SemialgError, match="Line 1002: 'nan'"):
        read_points(saved("x,y,z\n" + lines(CLOUD) * 20 + "1,nan,2\n"))


def test_columns_are_chosen_by_name(saved):
    cloud = read_points(saved("X,Y,Z\n" + lines(CLOUD)), (z, x))
    assert means(cloud) == pytest.approx(CLOUD.mean(axis=0)[[2, 0]])


def test_weights(saved, tmp_path):
    np.save(tmp_path / "a.npy", CLOUD)
    np.savez(tmp_path / "b.npz", points=CLOUD[:, 1:], weights=CLOUD[:, 0])
    scipy.io.savemat(tmp_path / "c.mat", {"P": CLOUD[:, 1:], "weights": CLOUD[:, 0]})
    np.savez(tmp_path / "d.npz", points=CLOUD[:, 1:], Mass=CLOUD[:, 0])
    columns = np.arange(len(CLOUD)), *CLOUD.T, ["a"] * len(CLOUD)
    np.save(tmp_path / "e.npy", np.rec.fromarrays(columns, names="index,weight,x,y,label"))
    for cloud in [
        read_points(tmp_path / "d.npz"),
        read_points(tmp_path / "e.npy"),
        read_points(saved("Weight,x,y\n" + lines(CLOUD))),
        read_points(saved("w,x,y\n" + lines(CLOUD)), (x, y)),
        read_points(saved("count,x,y\n" + lines(CLOUD)), weights="count"),
        read_points(tmp_path / "a.npy", (x, y), weights=1),
        read_points(tmp_path / "b.npz"),
        read_source(tmp_path / "c.mat"),
    ]:
        assert means(cloud) == pytest.approx(np.average(CLOUD[:, 1:], axis=0, weights=CLOUD[:, 0]))


@pytest.mark.parametrize(
    ("content", "keywords", "cause"),
    [
        ("x,y,w\n" + lines(CLOUD), {}, "coordinate or the weights"),
        (lines(CLOUD), {"variables": (x, y)}, "3 variable"),
        (lines(CLOUD), {"weights": 4}, "1 to 3"),
        ("x,y,count\n" + lines(CLOUD), {"weights": "cuont"}, "Did you mean 'count'"),
        ("0,1,2\n" + lines(CLOUD), {}, "numbers of the columns"),
        ("50,3,0\n" + lines(CLOUD), {}, "size of the table"),
        (lines(CLOUD) + "#DIV/0!,1,2\n", {}, "Line 51"),
        ("x,y,z\n" + lines(CLOUD[:, :2]).replace("\n", ",\n"), {}, "no value for 'z'"),
        (lines(CLOUD, " mm,"), {}, "Line 1"),
        ("x\n0,5\n1,25\n3,75\n", {}, "decimal comma"),
        ("0,5\n1,25\n3,075\n", {}, "decimal comma"),
        ("nan,nan,nan\n" + lines(CLOUD), {}, "Line 1"),
        ("0.5,0.2x,0.3\n" + lines(CLOUD), {}, "Line 1"),
    ],
    ids=range(13),
)
def test_doubtful_clouds_are_refused(saved, content, keywords, cause):
    with pytest.raises(SemialgError, match=cause):
        read_points(saved(content), **keywords)


@pytest.mark.parametrize(
    ("beside", "cause"), [({"values": CLOUD[:, 0]}, "unclear"), ({"variables": "x y z w"}, "4 variable")]
)
def test_doubtful_arrays_of_points_are_refused(tmp_path, beside, cause):
    np.savez(tmp_path / "a.npz", cloud=CLOUD, **beside)
    with pytest.raises(SemialgError, match=cause):
        read_points(tmp_path / "a.npz")


def problem(**changes):
    """Maximise x1 - 0.1 x2^2 x3 on a sphere, with x2 <= 0 and -1/2 <= x3 <= 1."""

    def part(where, *terms):
        return {"set": where, "polynomial": {"coeftype": "Float64", "terms": terms}}

    return {
        "type": "polynomial",
        "nvar": 3,
        "objective": part("sup", [1, [1]], [-0.1, [1, 2], [3, 2]]),
        "constraints": [
            part("=0", [1, [2]], [1, [0, 2]], [1, [2], [3]], [-1]),
            part(" <= 0 ", [{"num": 1, "den": 3}, [1], [2]]),
            part([-0.5, 1], [1, [1], [3]]),
        ],
        "author": "nobody",
    } | changes


def test_a_poema_problem(saved):
    found = read_problem(saved(problem(), "p.json"), order=2)
    assert (found.variables, found.order) == ((x, y, z), 2)
    assert found.objective == y**2 * z / 10 - x
    wanted = [sp.Eq(x**2 + y**2 + z**2 - 1, 0), y / 3 <= 0, z >= sp.Rational(-1, 2), z <= 1]
    assert list(found.constraints) == wanted


def test_a_problem_keeps_its_names_and_may_have_no_objective(saved):
    path = saved(problem(variables=["z", "y", "x"]), "p.json")
    assert read_source(path, (x, y, z)).objective == y**2 * x / 10 - z
    assert read_source(saved(problem(objective=None), "p.json")).objective == 0


def objective(*term):
    return {"objective": {"set": "inf", "polynomial": {"terms": [term]}}}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"type": "sdp"}, "type 'sdp'"),
        ({"nvar": 10**9}, "nvar"),
        ({"variables": ["a"]}, "nvar is 3"),
        ({"objective": {"set": "inf", "polynomial": {"coeftype": 7, "terms": []}}}, "modulo a prime"),
        ({"vartypes": ["Bin"] * 3}, "real variables"),
        (objective(1, [1], [0]), "index of a variable"),
        (objective(1, [10**9]), "exponent"),
        (objective(1, [1, 1], [1]), "one index for each"),
        (objective(float("nan")), "coefficient"),
        ({"constraints": [{"set": ">0", "polynomial": {"terms": []}}]}, "Constraint 1: Unknown set"),
        ({"constraints": [3]}, "Constraint 1"),
    ],
)
def test_bad_problems(saved, changes, cause):
    with pytest.raises(SemialgError, match=f"p.json: .*{cause}"):
        read_problem(saved(problem(**changes), "p.json"))


def test_misspelt_constraints_are_not_dropped(saved):
    with pytest.raises(SemialgError, match="Did you mean 'constraints'"):
        read_problem(saved(json.dumps(problem()).replace("constraints", "constraint")))


@pytest.mark.parametrize(
    "content",
    [
        "1 0 0.5\n0 0.5 0\n0.5 0 0.375",
        "0 1\n1 0\n2 0.5",
        "0 0 2\n1 0 0\n0 1 0\n2 0 1\n1 1 0\n0 2 1",
        "k,moment\n0,4\n1,0\n2,2",
        '{"values": [[0, 1], [1, 0], [2, "1/2"]]}',
    ],
)
def test_moments_are_recognised(saved, content):
    moments = read_source(saved(content))
    assert isinstance(moments, Moments)
    assert moments[(2, 0)[: len(moments.variables)]] == sp.Rational(1, 2)


@pytest.mark.parametrize(
    "content",
    [
        lines(CLOUD[:3]),
        "0 3\n1 0\n2 0.5",
        "0 0 1\n1 0 0\n0 1 0\n2 0 0.5\n0 2 0.5",
        "1\n0\n0.5",
        "1 0 0.5 0\n0 0.5 0 0.375\n0.5 0 0.375 0",
    ],
)
def test_ambiguous_content_asks_for_the_kind(saved, content):
    with pytest.raises(SemialgError, match="--kind"):
        read_source(saved(content))
    assert not isinstance(read_source(saved(content), kind="Points"), Moments)


def test_kinds_and_options_that_do_not_apply(saved):
    with pytest.raises(SemialgError, match="Did you mean 'points'"):
        read_source(saved(lines(CLOUD)), kind="point")
    with pytest.raises(SemialgError, match="apply to moments"):
        read_source(saved(problem()), basis="tssos")
    with pytest.raises(SemialgError, match="semialg run"):
        read_source(saved("degree = 2", "r.toml"))

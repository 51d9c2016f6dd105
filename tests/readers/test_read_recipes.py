import json

import pytest
import sympy as sp

import semialg as sa
from semialg import SemialgError
from semialg.readers.recipes import read_recipe_file

x, y = sp.symbols("x y", real=True)
R = sp.Rational
XY = 'variables = ["x", "y"]\n'
ARC = '[measure]\nregion = ["x^2 + y^2 = 1", "y >= 0"]\n'
PROBLEM = '[minimizers]\nobjective = "x - 0.1 y"\nconstraints = ["-1 <= x <= 1", "y^2 = x"]\norder = 2\n'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "recipe.toml").write_bytes(text.encode(encoding))
        return read_recipe_file(tmp_path / "recipe.toml")

    return read


def test_options_and_sweeps_are_plain_values(read):
    top = 'version = 1\nsamples = 1e4\nthreshold = {quantile = 0.9}\nbox = [["-pi/2", 1], [0, 0.5]]\n'
    recipe = read(top + XY + PROBLEM + '[sweep]\norder = [1, 2]\nthreshold = ["auto", 2.5]\n')
    box = [[-1.5707963267948966, 1], [0, 0.5]]
    assert recipe.options == {"samples": 10_000, "threshold": {"quantile": 0.9}, "box": box}
    assert json.dumps(recipe.sweep) == '{"order": [1, 2], "threshold": ["auto", 2.5]}'
    assert (recipe.source.objective, recipe.source.order) == (x - y / 10, 2)
    assert set(recipe.source.constraints) == {sp.Le(-1, x), x <= 1, sp.Eq(y**2, x)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_from_a_word_processor(read, encoding):
    text = "Variables = [“x”, “y”]\r\nbox\u00a0= [[−1, 1], [0, 1]]\r\n"
    text += "[Measure]\r\nRegion = “x² + y² = 1 ∧ y ≥ 0”"
    recipe = read(text, encoding)
    assert recipe.options == {"box": [[-1, 1], [0, 1]]}
    assert recipe.source.region == sp.Eq(x**2 + y**2, 1) & (y >= 0)


@pytest.mark.parametrize(
    ("table", "power", "expected"),
    [
        (ARC + 'density = "y"', (0, 1), sp.pi / 4),
        (
            '[parametric]\npoint = ["cosh(t)", "t"]\ndomain = {t = ["-acosh(2)", "acosh(2)"]}',
            (0, 2),
            sp.acosh(2) ** 2 / 3,
        ),
        ('[parametric]\npoint = ["T", 0.1]\ndomain.T = [0, 1]\ndensity = "T"', (1, 1), R(1, 15)),
        ('[atomic]\npoints = [[0.1, 0], ["1/3", 1]]\nweights = [3, 1]', (1, 0), R(19, 120)),
        (
            "[mixture]\nweights = [1, 3]\n[[mixture.sources]]\natomic.points = [[2, 0]]\n"
            '[[mixture.sources]]\nmeasure.region = "x^2 + y^2 = 1"',
            (2, 0),
            R(11, 8),
        ),
        (
            '[[product.sources]]\nvariables = ["x"]\nmeasure.region = "0 <= x <= 1"\n'
            '[[product.sources]]\natomic = {variables = ["y"], points = [1, 3]}',
            (1, 1),
            1,
        ),
        ('[moments]\nvalues = [[0, 0, 2], [1, 0, "1/3"], [0, 1, 0]]', (1, 0), R(1, 6)),
        ('[moments]\nvalues = {1 = 1, y = "2/pi", x = 0}', (0, 1), 2 / sp.pi),
        ('[moments]\nbasis = "TSSOS"\nmatrix = [[1, 0, 0], [0, 0.5, 0], [0, 0, 0.25]]', (0, 2), R(1, 4)),
    ],
    ids=range(9),
)
def test_each_source_table(read, table, power, expected):
    source = read(XY + table).source
    assert source.variables == (x, y)
    assert float(source.moments(sum(power))[power]) == pytest.approx(float(expected), rel=1e-12)


def test_paths_are_relative_to_the_recipe(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/m.csv").write_text("1,0,0\n0,0.5,0\n0,0,0.25\n")
    (tmp_path / "data/p.csv").write_text("a,b,n\n0,1,1\n4,1,3\n")
    objective = {"set": "sup", "polynomial": {"terms": [[2, [1]]]}}
    (tmp_path / "data/q.json").write_text(json.dumps({"nvar": 1, "objective": objective}))
    moments = read(XY + "[moments]\nfile = 'data\\m.csv'\nbasis = 'yalmip'\nnoise = 1e-6").source
    assert (moments[0, 2], moments.noise) == (R(1, 4), 1e-6)
    assert float(read('[atomic]\nfile = "data/p.csv"\nweights = "n"').source.moments(1)[1, 0]) == 3
    problem = read('[minimizers]\nfile = "data/q.json"\norder = 3').source
    assert (problem.objective, problem.order) == (-2 * x, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (XY + "degre = 2\n" + ARC, "Did you mean 'degree'"),
        (XY + ARC + "degree = 2", "'degree' is misplaced. Move it above"),
        (XY + "order = 2\n" + PROBLEM, r"'order' is misplaced. Move it below \[minimizers\]"),
        (XY + ARC.replace("region", "regoin"), r"\[measure\]: .*Did you mean 'region'"),
        (XY + ARC.replace("measure", "mesure"), "Did you mean 'measure'"),
        (XY + ARC.replace("[measure]", "[[measure]]"), "one table"),
        (XY, "exactly one source"),
        (XY + ARC + PROBLEM, r"\[measure\] and \[minimizers\]"),
        (ARC, "'variables' is missing"),
        ("variables = [1, 2]\n" + ARC, "list of names"),
        ('variables = ["x, y"]\n' + ARC, "not one name"),
        ("version = 2\nnovelty = 1\n" + XY + ARC, "version 2.*Upgrade"),
        ("version = nan\n" + XY + ARC, "version must be"),
        (XY + "[measure]", "'region' is missing"),
        (XY + "[measure]\nregion = 1.5", "region has the wrong type: 1.5"),
        (XY + '[measure]\nregion = ["x^9^9^9 = 1"]', "region, at character"),
        (XY + '[measure]\nregion = ["z = 1"]', "undeclared symbol 'z'"),
        (XY + ARC + "density = true", "density must be"),
        (XY + 'box = [["-x", 1]]\n' + ARC, "box: .*constant"),
        (XY + '[parametric]\npoint = ["t", "t"]\ndomain = {t = [0]}', "two ends"),
        (XY + "[atomic]\npoints = [[1, 2], [3]]", "2 coordinate"),
        (XY + '[atomic]\npoints = [[1, 2]]\nfile = "a.csv"', "exactly one of"),
        (XY + '[moments]\nfile = "absent.csv"', "absent.csv: There is no such file"),
        (XY + "[mixture]\nsources = [{region = 'x = 1'}]", "source 1: Each source"),
        (XY + "[product]\nsources = [{atomic.points = [1]}]", "source 1: .*'variables' is missing"),
        (XY + ARC + "[sweep]\ndegree = []", "one or more"),
        (XY + ARC + "[sweep]\ndegree = 2", "square brackets"),
        (XY + ARC + "[sweep]\nbox = [1]", "cannot be swept"),
        (XY + ARC + "[sweep]\nsead = [1]", "Did you mean 'seed'"),
        (XY + ARC + "[sweep]\norder = [1]", "needs"),
        (XY + "[measure]\nregion = x > 0", "line 3.*in quotes"),
        (XY + '[moments]\nfile = "C:\\data"', "single quotes"),
        ("degree = 2\nDegree = 3\n" + XY + ARC, "twice"),
        ("box = " + "[" * 5000 + "]" * 5000, "Nesting"),
    ],
    ids=range(34),
)
def test_errors_name_the_file_the_key_and_the_remedy(read, text, cause):
    with pytest.raises(SemialgError, match=f"recipe.toml: .*{cause}"):
        read(text)


def test_read_recipe_gives_the_recipe(tmp_path):
    path = tmp_path / "r.toml"
    text = (
        'variables = "x y"\ndegree = 2\nthreshold = {quantile = 0.9}\n[measure]\nregion = "x^2 + y^2 = 1"\n'
    )
    path.write_text(text + "[sweep]\nseed = [4]\n")
    assert sa.read_recipe(path) == sa.Recipe(
        sa.Measure("x^2 + y^2 = 1", "x y"), 2, threshold=sa.Quantile(0.9), seed=4
    )
    path.write_text(text + "[sweep]\nseed = [4, 5]\n")
    with pytest.raises(sa.SemialgError, match=r"r\.toml: .*2 recipes.*semialg run"):
        sa.read_recipe(path)
    path.write_text("timeout = 90\n" + text)
    with pytest.warns(UserWarning, match=r"run\(timeout=90\)"):
        assert sa.read_recipe(path).degree == 2


def test_outliers_reach_the_cloud(tmp_path):
    (tmp_path / "p.csv").write_text("x,y\n0.5,1\n2,3.5\n")
    (tmp_path / "r.toml").write_text('[atomic]\nfile = "p.csv"\noutliers = 0.03\n')
    assert sa.read_recipe(tmp_path / "r.toml").source.outliers == 0.03
    assert sa.read_points(tmp_path / "p.csv", outliers=0.1).outliers == 0.1

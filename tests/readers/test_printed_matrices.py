"""One moment matrix, as each program prints or saves it."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import sympy as sp

import semialg as sa

# Lebesgue measure on [0, 1] x [0, 3], in the order of TSSOS.
POWERS = [(k - j, j) for k in range(4) for j in range(k + 1)]
LABELS = [str(sp.Symbol("x") ** i * sp.Symbol("y") ** j) for i, j in POWERS]


def moment(i, j):
    return 3**j / ((i + 1) * (j + 1))


M = np.array([[moment(a + i, b + j) for a, b in POWERS] for i, j in POWERS])


def shown(matrix, style, between=" ", end="\n"):
    return end.join(between.join(style % value for value in row) for row in matrix)


def in_blocks(matrix, style, title):
    return "".join(
        f"{title.format(k + 1, min(k + 4, 10))}\n\n{shown(matrix[:, k : k + 4], style)}\n\n"
        for k in (0, 4, 8)
    )


def written(write, *arguments):
    file = io.BytesIO()
    write(file, *arguments)
    return file.getvalue()


def matlab_73(file):
    with h5py.File(file, "w", userblock_size=512) as root:
        root.create_dataset("M", data=M, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
        root["basis"] = np.array(POWERS, dtype=float).T
        root["variables"] = np.array([[ord(c)] for c in "x y"], dtype=np.uint16)
        root["variables"].attrs["MATLAB_class"] = np.bytes_("char")
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


# Each with the error that its digits allow.
PRINTS = {
    "numpy str": (str(M), 1e-6),
    "numpy repr": (repr(M), 1e-6),
    "numpy float32": (repr(M.astype(np.float32)), 2e-5),
    "ipython": (f"In [3]: M[0:10]\nOut[3]: \n{M!r}\n\nIn [4]: ", 1e-6),
    "in a log": (f"solved\nMoment matrix: {M}\nrank 10\n", 1e-6),
    "list of arrays": (str(list(M)), 1e-6),
    "list of scalars": (str([list(row) for row in M]), 1e-13),
    "sympy": (str(sp.Matrix(M)), 1e-12),
    "sympy pretty": (sp.pretty(sp.Matrix(M), num_columns=999, use_unicode=True), 1e-12),
    "pandas in blocks": (pd.DataFrame(M).to_string(line_width=60), 1e-6),
    "matlab literal": (f"M = [{shown(M, '%.15g', end=';')}];", 1e-12),
    "matlab continued": (f"M = [{shown(M, '%.15g', ', ...' + chr(10), ';' + chr(10))}];", 1e-12),
    "matlab display": (f">> M\n\nM =\n\n{in_blocks(M, '%10.4f', '  Columns {} through {}')}>> ", 5.1e-5),
    "matlab factor": (f"M =\n\n   1.0e+02 *\n\n{shown(M / 100, '%10.4f')}\n\n>> ", 5.1e-3),
    "octave": (f"M =\n\n{in_blocks(M, '%14.8e', ' Columns {} through {}:')}", 1e-6),
    "julia print": (f"[{shown(M, '%.17g', end='; ')}]", 1e-13),
    "julia display": (f"julia> M\n10×10 Matrix{{Float64}}:\n{shown(M, '%11.6g')}\n\njulia> ", 5.1e-4),
    "mathematica": ("{{" + shown(M, "%.9f", ", ", "},\n {") + "}}", 1e-9),
    "matrix market": (written(scipy.io.mmwrite, M), 1e-12),
    "matrix market, sparse": (written(scipy.io.mmwrite, scipy.sparse.coo_array(M)), 1e-12),
}
SELF_DESCRIBING = {
    "index": (pd.DataFrame(M, columns=LABELS).to_csv(), 1e-13),
    "row labels": (pd.DataFrame(M, LABELS, LABELS).iloc[::-1, ::-1].to_csv(), 1e-13),
    "print": (pd.DataFrame(M, LABELS, LABELS).to_string(), 1e-6),
    "print in blocks": (pd.DataFrame(M, LABELS, LABELS).to_string(line_width=60), 1e-6),
    "xlsx": (written(pd.DataFrame(M, LABELS, LABELS).to_excel), 1e-13),
    "parquet": (written(pd.DataFrame(M, LABELS, LABELS).to_parquet), 1e-13),
    "matlab 7.3": (written(matlab_73), 1e-13),
}


def read(tmp_path, content, **keywords):
    (tmp_path / "m.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return sa.read_moments(tmp_path / "m.txt", **keywords)


@pytest.mark.parametrize("name", PRINTS | SELF_DESCRIBING)
def test_the_moments_are_those_of_the_rectangle(tmp_path, name):
    content, allowed = (PRINTS | SELF_DESCRIBING)[name]
    moments = read(tmp_path, content, basis="tssos" if name in PRINTS else None)
    assert (str(moments.variables), moments.degree) == ("(x, y)", 6)
    assert max(abs(float(value) - moment(*power)) for power, value in moments.values.items()) <= allowed


def test_a_common_factor_scales_the_noise_too(tmp_path):
    assert 4e-3 < read(tmp_path, PRINTS["matlab factor"][0], basis="tssos").noise < 2e-2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (np.array2string(M, threshold=10), "leaves values out"),
        ("10×10 Matrix{Float64}:\n 1.0 0.5 … 2.0\n 0.5 0.3 … 1.0\n ⋮ ⋱\n 2.0 1.0 … 9.0", "leaves values out"),
        (PRINTS["matlab display"][0].rsplit("\n", 4)[0], "blocks of columns"),
        (2 * PRINTS["matlab display"][0].replace(">> ", "\n"), "more than one matrix"),
        (PRINTS["matrix market"][0][:-200], "damaged"),
    ],
    ids=range(5),
)
def test_an_incomplete_print_is_refused(tmp_path, content, cause):
    with pytest.raises(sa.SemialgError, match=cause):
        read(tmp_path, content, basis="tssos")

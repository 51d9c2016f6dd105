import os
import re
from dataclasses import replace
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from matplotlib.backends.backend_agg import FigureCanvasAgg
from mpl_toolkits.mplot3d.proj3d import proj_transform

import semialg as sa
from semialg.reporting.graph_views import graph_text, save_graph
from semialg.reporting.plots import save_figure
from semialg.reporting.plots.scene import Scene
from semialg.reporting.plots.style import Picture
from semialg.reporting.plots.views import Dots, view_of
from semialg.reporting.report import report

PNG = b"\x89PNG"


def drawn(figure):
    figure.set_dpi(30)
    return figure._repr_png_()


def cube(n):
    sides = [sa.Measure(v**2 <= 1, (v,)) for v in sp.symbols(f"x:{n}", real=True)]
    return sa.Recipe(sa.Product(sides), degree=1, samples=300, refine=False).run()


@pytest.mark.parametrize("n", [2, 3, 4])
def test_sets_are_drawn_in_any_dimension(n):
    found = cube(n)
    figure = found.plot("set")
    assert drawn(figure).startswith(PNG) and figure.axes[0].name == ("3d" if n == 3 else "rectilinear")
    empty = replace(found, tau=0.5, points=found.points[:0]).plot("set")
    assert drawn(empty) and any("no point" in text.get_text() for text in empty.axes[0].texts)


@pytest.mark.slow
def test_lines_atoms_and_no_candidates_at_all(interval, atoms):
    nothing = replace(
        atoms, refined=None, candidates=atoms.points[:0], kappa_values=np.zeros(0), points=atoms.points[:0]
    )
    for found in (interval, atoms, nothing):
        assert drawn(found.plot()).startswith(PNG)


def test_the_boundary_is_where_kappa_meets_tau(interval):
    """With tau = kappa(0) = 16, the set is the interval itself."""
    ends = Scene.of(replace(interval, tau=16.0)).boundary()[:, 0]
    assert set(np.round(ends, 2) + 0.0) == {0, 1}


def test_the_evidence_marks_the_rank_and_tau(semicircle):
    (spectrum,), (kappa,) = semicircle.plot("spectrum").axes, semicircle.plot("kappa").axes
    assert len(spectrum.lines[0].get_xdata()) == 5 and spectrum.lines[-1].get_xdata()[0] == 5.5
    assert 10 ** kappa.lines[0].get_xdata()[0] == pytest.approx(semicircle.tau)
    accepted, rejected = (patch.get_data().values.sum() for patch in kappa.patches)
    assert (accepted, accepted + rejected) == (len(semicircle.points), len(semicircle.candidates))


def test_millions_of_points_are_thinned(semicircle):
    many = {
        name: np.repeat(getattr(semicircle, name), 7000, axis=0) for name in ("candidates", "kappa_values")
    }
    axes = replace(semicircle, **many).plot("set").axes[0]
    assert 1000 < sum(len(dots.get_offsets()) for dots in axes.collections) < 50_000


def test_files_are_written_whole_and_names_stay_text(renamed, tmp_path):
    figure = replace(renamed(r"$\frac{$", "<b>\n"), refined=None).plot("set")
    for name, start in (("a.PNG", PNG), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")):
        save_figure(figure, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(sa.SemialgError, match=r"\.png, \.svg, \.pdf"):
        save_figure(figure, tmp_path / "a.bmp")
    assert len(os.listdir(tmp_path)) == 3 and figure.canvas.manager is None
    with pytest.raises(sa.SemialgError, match="Did you mean 'spectrum'"):
        renamed("a", "b").plot("spectra")


def test_the_report_is_self_contained_and_escaped(renamed):
    attack = '"><script src=http://example.invalid>'
    page, tags = report(replace(renamed(attack, "</math><iframe>1"), notes=(attack,), method=attack)), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert not {"script", "iframe", "link", "a"} & {tag for tag, _ in tags} and ("msup", {}) in tags
    assert [found["src"][:15] for _, found in tags if "src" in found] == ["data:image/png;"]


def test_a_graph_as_text_and_drawings(tmp_path):
    graph = nx.DiGraph([edge for i in range(50) for edge in (("start", i), (i, "end"))])
    nx.set_node_attributes(
        graph, {node: node if isinstance(node, str) else "chunk" for node in graph}, "stage"
    )
    rows = [line.split() for line in graph_text(graph).splitlines()]
    assert rows[0][0] == "52" and rows[2:] == [
        ["start", "1"],
        ["chunk", "50", "start"],
        ["end", "1", "chunk"],
    ]
    save_graph(graph, tmp_path / "g.dot")
    assert (tmp_path / "g.dot").read_text().count(" -> ") == 100
    save_graph(graph, tmp_path / "g.svg")
    assert re.findall("<!-- (.*) -->", (tmp_path / "g.svg").read_text()) == ["start", "chunk × 50", "end"]
    with pytest.raises(sa.SemialgError, match=r"\.dot"):
        save_graph(graph, tmp_path / "g.txt")


def pixels_of(figure):
    figure.set_dpi(80)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255


def test_a_surface_has_no_holes_and_hides_what_is_behind_it():
    sphere = np.random.default_rng(0).normal(size=(6000, 3))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    figure = Picture(figsize=(5, 5))
    view = view_of(figure, figure.add_gridspec(1, 1)[0], list("xyz"), np.tile([-1.2, 1.2], (3, 1)))
    up, around = np.radians([view.axes.elev, view.axes.azim])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    marks = [Dots(eye[None], "#00ff00", 30), Dots(sphere[sphere @ eye < -0.7], "red", 30)]
    view.surface(sphere, "blue", 1, marks)
    pixels = pixels_of(figure)
    i, j = view.axes.transData.transform(proj_transform(0, 0, 0, view.axes.get_proj())[:2]).astype(int)
    assert pixels[j, i].tolist() == [0, 1, 0]
    assert pixels[j - 35 : j + 35, i - 35 : i + 35, 0].max() < 0.5  # neither red nor the white behind


def test_projections_have_ticks_where_their_values_are_and_one_scale():
    figure = Picture()
    limits = np.array([[-1.0, 1], [10, 11], [0, 4], [-3, 0]])
    view = view_of(figure, figure.add_gridspec(1, 1)[0], list("abcd"), limits)
    view.dots(np.array([[0.0, 10, 2, -2], [1, 11, 3, -1]]), "blue", 1)
    first, second = np.asarray(view.axes.collections[-1].get_offsets()).reshape(6, 2, 2).transpose(1, 0, 2)
    assert np.allclose(second - first, (second - first)[0, 0])
    ticks = [(tick.get_text(), tick.get_position()[0]) for tick in view.axes.get_xticklabels()]
    assert ("10", pytest.approx(first[3, 0])) in ticks
    assert [name.get_text() for name in view.axes.get_xticklabels(minor=True)] == list("abc")


def test_a_cloud_shows_its_data_and_the_legend_names_every_colour(semicircle):
    data = np.random.default_rng(0).uniform(0, 0.5, (40, 2))
    figure = replace(semicircle, recipe=sa.Recipe(sa.Atomic(data, "x y"))).plot("set")
    for axes in (axes for axes in figure.axes if axes.get_xlabel()):
        assert sorted(data.tolist()) in [sorted(dots.get_offsets().tolist()) for dots in axes.collections]
    assert {"data", "rest of the carrier"} < {text.get_text() for text in figure.legends[0].texts}
    assert "data" not in {text.get_text() for text in semicircle.plot("set").legends[0].texts}

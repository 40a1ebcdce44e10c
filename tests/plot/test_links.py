"""The matrix and the network."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.patches import FancyArrowPatch, PathPatch, Wedge

from xret import XretError
from xret.plot import Plotter, figure_of

TEN = ["Nino34", "WWV", "NPMM", "SPMM", "IOB", "IOD", "SIOD", "TNA", "ATL3", "SASD"]


@pytest.fixture
def three(make):
    result = make("abc")
    result.transfer[:] = [[np.nan, 0.4, -0.001], [-0.2, np.nan, 0.05], [0.02, 0.1, np.nan]]
    result.pvalue[:] = [[np.nan, 1e-9, 0.9], [1e-9, np.nan, 0.9], [0.04, 0.9, np.nan]]
    return result


def arrows(artists):
    return {a.get_label(): a for a in artists if isinstance(a, FancyArrowPatch)}


def test_rows_are_sources_whatever_the_order_of_dimensions(three):
    ax = Plotter(three.transpose("target", "source")).matrix().axes
    cells = {text.get_position()[::-1]: text.get_text() for text in ax.texts}
    assert cells == {
        (0, 1): "0.40*",
        (0, 2): "0.00",
        (1, 0): "−0.20*",
        (1, 2): "0.05",
        (2, 0): "0.02",
        (2, 1): "0.10",
    }
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("source", "target")
    assert ax.yaxis_inverted()


def test_showing_fewer_links_does_not_make_one_significant(three):
    def cell(**options):
        return Plotter(three).matrix(source="c", target="a", **options).axes.texts[0].get_text()

    assert not cell().endswith("*")  # third of six: 0.04 is above 0.05 * 3 / 6
    assert cell(fdr=False).endswith("*")


def test_a_part_with_no_test_is_not_called_insignificant(three):
    three["pvalue_noise"] = three.pvalue * np.nan
    three["transfer_noise"] = three.transfer
    assert len(arrows(Plotter(three).network(variable="transfer_noise"))) == 5


def test_a_matrix_per_lag(make):
    result = make(lag=[0, 2])
    for meshes in (
        Plotter(result).matrix(each_lag=True),
        Plotter(result).matrix(ax=plt.subplots(2)[1]),
    ):
        assert [mesh.axes.get_title() for mesh in meshes] == ["lag 0", "lag 2"]
        np.testing.assert_array_equal(meshes[1].get_array(), result.transfer.sel(lag=2))


@pytest.fixture
def lagged(make):
    """a drives b at lag 6, b drives a at lag 0, and a's own past is far stronger than either."""
    result = make(lag=[0, 3, 6])
    result.transfer[:] = [[[np.nan, 9, 1], [0.01, 0.02, 0.4]], [[-0.2, 0, 0], [np.nan, 0.01, 0]]]
    result["pvalue"] = (10 ** -(20 * abs(result.transfer))).clip(1e-99)
    return result


def test_a_lagged_matrix_shows_the_strongest_lag_on_the_scale_of_the_links(lagged):
    (mesh,) = Plotter(lagged).matrix()
    entries = {text.get_position()[::-1]: text.get_text() for text in mesh.axes.texts}
    assert (entries[0, 1], entries[1, 0]) == ("0.40*\nlag 6", "−0.20*\nlag 0")
    assert (mesh.norm.vmin, mesh.norm.vmax) == (-0.4, 0.4)


def test_a_lagged_network_writes_each_lag_on_its_arrow(lagged):
    drawn = arrows(Plotter(lagged).network())
    assert set(drawn) == {"a → b", "b → a", "a → a"}
    alone = arrows(Plotter(lagged.where(lagged.source != lagged.target)).network())
    assert drawn["a → b"].get_linewidth() == alone["a → b"].get_linewidth()
    places = {text.get_text(): text.get_position() for text in drawn["a → b"].axes.texts}
    for lag, own, other in (("6", "a → b", "b → a"), ("0", "b → a", "a → b")):
        assert distance(drawn[own], places[lag]) < distance(drawn[other], places[lag]) / 3


def distance(arrow, place):
    curves = [curve(np.linspace(0, 1, 99)) for curve, _ in arrow.get_path().iter_bezier()]
    return min(np.hypot(*(points - place).T).min() for points in curves[:3])


def test_each_season_has_a_panel_on_one_scale(make, collisions):
    result = make(season=["DJF", "JJA"])
    result.transfer.loc["a", "b"] = [0.4, 0.2]
    result.pvalue.loc["a", "b"] = 1e-9
    drawn = [each for each in Plotter(result).network() if each.get_label() == "a → b"]
    assert [arrow.axes.get_title() for arrow in drawn] == ["DJF", "JJA"]
    assert drawn[0].get_linewidth() == pytest.approx(2 * drawn[1].get_linewidth())
    meshes = Plotter(make(month=[1, 7], lag=[0, 1])).matrix()
    assert [mesh.axes.get_title() for mesh in meshes] == ["January", "July"]
    assert meshes[0].norm is meshes[1].norm
    assert collisions(drawn[0].figure) == collisions(meshes[0].figure) == []


def test_correlated_noise_is_one_line_with_no_arrow(three):
    three["pvalue_correlation"] = xr.full_like(three.pvalue, 0.5)
    three.pvalue_correlation[0, 2] = three.pvalue_correlation[2, 0] = 1e-9
    ax = figure_of(Plotter(three).network()).axes[0]
    assert [line.get_label() for line in ax.patches if type(line) is PathPatch] == ["a – c"]
    assert list(arrows(ax.patches)) == ["a → b", "b → a"]
    with pytest.raises(XretError, match="no direction"):
        Plotter(three).network(test="correlation")


def test_the_marks_follow_the_test(three, words):
    three.stderr.loc["b", "a"] = 0.2
    drawn = Plotter(three).network(test="transfer")
    assert list(arrows(drawn)) == ["a → b"]
    assert any("transfer is not 0" in word for word in words(figure_of(drawn)))


@pytest.mark.parametrize(("count", "share"), [(2, 1), (8, 1), (20, 0.15)])
def test_nothing_crosses_an_arrowhead(make, count, share):
    result = make([f"v{k}" for k in range(count)])
    result.pvalue[:] = np.where(np.random.default_rng(0).random((count, count)) < share, 1e-9, 1)
    drawn = list(arrows(Plotter(result).network()).values())
    drawn[0].figure.draw_without_rendering()
    outlines = []  # in pixels: points along the shaft, and round the head
    for arrow in drawn:
        path = arrow.get_path().transformed(arrow.get_transform())
        pieces = [curve(np.linspace(0, 1, 40)) for curve, _ in path.iter_bezier()]
        half = arrow.get_linewidth() * arrow.figure.dpi / 72 / 2
        outlines.append((np.vstack(pieces), np.vstack(pieces[-3:])[::10], half))
    for (_, head, half), (line, _, other) in itertools.permutations(outlines, 2):
        assert np.linalg.norm(head[:, None] - line, axis=-1).min() > half + other


@pytest.mark.parametrize("kind", ["matrix", "network"])
@pytest.mark.parametrize("factor", [1e-7, 1, 300])
def test_ten_variables_fit(make, collisions, kind, factor):
    result = make(TEN)
    result["transfer"] *= factor
    assert collisions(figure_of(getattr(Plotter(result), kind)())) == []


def test_arrows_show_direction_strength_and_sign(three):
    drawn = arrows(Plotter(three).network())
    assert list(drawn) == ["a → b", "b → a"]
    forth, back = drawn.values()
    assert forth.get_linewidth() == pytest.approx(2 * back.get_linewidth())
    assert np.argmax(to_rgb(forth.get_facecolor())) == 0
    assert np.argmax(to_rgb(back.get_facecolor())) == 2
    centres = nodes(forth.axes)
    for arrow, expected in ((forth, [0, 1]), (back, [1, 0])):
        tail, head = arrow.get_path().vertices[[0, -2]]
        assert [np.hypot(*(centres - end).T).argmin() for end in (tail, head)] == expected


def nodes(ax):
    angles = np.radians([(p.theta1 + p.theta2) / 2 for p in ax.patches if isinstance(p, Wedge)])
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_each_name_stands_by_its_own_node(three):
    ax = figure_of(Plotter(three).network()).axes[0]
    centres = nodes(ax)
    nearest = {t.get_text(): np.hypot(*(centres - t.xy).T).argmin() for t in ax.texts}
    assert nearest == {"a": 0, "b": 1, "c": 2}


def test_without_a_test_all_but_negligible_links_are_drawn_and_the_key_says_so(three, words):
    artists = Plotter(three).network(alpha=None)
    assert set(arrows(artists)) == {"a → b", "b → a", "b → c", "c → a", "c → b"}
    assert any("untested" in word for word in words(figure_of(artists)))


def test_the_key_has_no_signs_when_the_user_sets_one_colour(three, words):
    artists = Plotter(three).network(color="k")
    assert {to_rgb(arrow.get_facecolor()) for arrow in arrows(artists).values()} == {(0, 0, 0)}
    assert "positive" not in words(figure_of(artists))


def test_a_network_with_no_link_says_so(three, words):
    assert "no significant link" in words(figure_of(Plotter(three).network(alpha=1e-12)))


def test_a_variables_own_past_is_a_loop(make):
    drawn = arrows(Plotter(make(lag=[0, 1]).sel(lag=1)).network(alpha=None, ax=plt.gca()))
    assert set(drawn) == {"a → a", "a → b", "b → a", "b → b"}
    assert drawn["a → a"].get_path().vertices[:, 0].max() < -1  # outside the circle of nodes

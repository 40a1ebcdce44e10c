"""The matrix and the network."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle, FancyArrowPatch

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
    meshes = Plotter(result).matrix()
    assert [mesh.axes.get_title() for mesh in meshes] == ["lag 0", "lag 2"]
    np.testing.assert_array_equal(meshes[1].get_array(), result.transfer.sel(lag=2))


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
    assert forth.get_arrowstyle().tail_width == pytest.approx(2 * back.get_arrowstyle().tail_width)
    assert np.argmax(to_rgb(forth.get_facecolor())) == 0
    assert np.argmax(to_rgb(back.get_facecolor())) == 2
    a, b, _ = (patch for patch in forth.axes.patches if isinstance(patch, Circle))
    assert (forth.patchA, forth.patchB, back.patchA, back.patchB) == (a, b, b, a)


def test_each_name_stands_by_its_own_node(three):
    ax = figure_of(Plotter(three).network()).axes[0]
    centres = np.array([patch.center for patch in ax.patches if isinstance(patch, Circle)])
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

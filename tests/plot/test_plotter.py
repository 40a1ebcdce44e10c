"""What every kind of picture has in common."""

import dask
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from xret import XretError
from xret.plot import Plotter, figure_of

GRID = {"lat": np.arange(-30.0, 31, 10), "lon": np.arange(100.0, 300, 10)}
TIME = pd.date_range("1990", periods=60, freq="MS")
KINDS = ["map", "matrix", "network", "budget", "specific", "series"]


@pytest.fixture
def suited(make, make_budget, make_specific):
    """A result that suits a kind of picture."""

    def result(kind, names=("a", "b")):
        if kind == "budget":
            return make_budget(names=names)
        if kind == "specific":
            return make_specific(names)
        return make(names, **{"map": GRID, "series": {"time": TIME}}.get(kind, {}))

    return result


def draw(result, kind, **options):
    return figure_of(getattr(Plotter(result), kind)(**options))


def test_the_bare_call_picks_the_kind(make, make_budget, make_specific):
    stations = make(sizes={"site": 3}, lat=("site", [1, 2, 4]), lon=("site", [5, 9, 7]))
    assert Plotter(make())().axes.get_xlabel() == "target"
    assert isinstance(Plotter(make(**GRID))()[0], QuadMesh)
    assert isinstance(Plotter(stations)()[0], PathCollection)
    assert Plotter(make(time=TIME))()[0].axes.get_xlabel() == "time"
    assert Plotter(make(lag=[0, 1, 3]))()[-1].axes.get_xlabel() == "lag (steps)"
    assert Plotter(make(lag=[0, 1]).sel(lag=1))().axes.get_title() == "lag 1"
    assert Plotter(make("abcdefg", lag=[0, 1])).kind() == "matrix"
    assert Plotter(make("abcdefg", season=["DJF", "JJA"])).kind() == "matrix"
    assert isinstance(Plotter(make_budget())()[0], Rectangle)
    assert isinstance(Plotter(make_budget(time=TIME))()[0], Line2D)
    assert Plotter(make_budget(**GRID))()[1].axes.get_title() == "b"
    assert Plotter(make_specific())()[1].axes.get_xlabel() == "b"


@pytest.mark.parametrize("kind", KINDS)
def test_names_stay_text_and_nothing_overlaps(suited, words, collisions, kind):
    names = [r"$\nope{$", "_sea_ice_area", "Nino3.4"]
    figure = draw(suited(kind, names), kind)
    text = "\n".join(words(figure))
    assert all(name in text for name in names)
    assert "nats month⁻¹" in text
    assert collisions(figure) == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_with_no_estimate_says_so(suited, words, kind):
    assert "no estimate" in words(draw(suited(kind) * np.nan, kind))


@pytest.mark.parametrize("kind", KINDS)
def test_without_errors_nothing_is_claimed(suited, words, kind):
    result = suited(kind)
    bare = result.drop_vars([name for name in result if "stderr" in name or "pvalue" in name])
    assert "5%" in "".join(words(draw(result, kind)))
    assert "5%" not in "".join(words(draw(bare, kind)))
    assert "5%" not in "".join(words(draw(result, kind, alpha=None)))


@pytest.mark.parametrize("kind", KINDS)
def test_one_link_from_a_file_on_the_users_axes(suited, tmp_path, kind):
    suited(kind, [10, 20]).to_netcdf(tmp_path / "result.nc")
    figure, ax = plt.subplots(figsize=(5, 4))
    with xr.open_dataset(tmp_path / "result.nc") as result:
        link = {"target": 20} if kind == "budget" else {"source": 10, "target": 20}
        assert draw(result.sel(link), kind, ax=ax) is figure
    assert ax.has_data()
    assert plt.get_fignums() == [figure.number]
    assert list(figure.get_size_inches()) == [5, 4]


@pytest.mark.parametrize("kind", KINDS)
def test_a_lazy_result_is_computed_once(suited, kind):
    calls = []

    def scheduler(*args, **kwargs):
        calls.append(1)
        return dask.get(*args, **kwargs)

    with dask.config.set(scheduler=scheduler):
        draw(suited(kind).chunk(), kind)
    assert len(calls) == 1


def test_only_what_is_drawn_is_computed(make):
    def fail(block):
        raise AssertionError("computed a variable that is not drawn")

    result = make(**GRID).chunk()
    unused = result["stderr"].data.map_blocks(fail, meta=np.empty((0,) * 4))
    result["stderr"] = result["stderr"].copy(data=unused)
    assert len(Plotter(result).map()) == 2


@pytest.mark.parametrize("kind", KINDS)
def test_an_extra_dimension_is_refused_with_the_cure(suited, kind):
    result = suited(kind).expand_dims(member=3)
    with pytest.raises(XretError, match=r"'member' \(3 values\).*result.isel\(member=0\)"):
        draw(result, kind)
    assert plt.get_fignums() == []
    draw(result.isel(member=[0]), kind)


def test_names_match_as_text(make):
    assert Plotter(make([1, 2], **GRID)).map(source="2").axes.get_title() == "2 → 1"
    assert Plotter(make(["1", "2"], **GRID)).map(source=2).axes.get_title() == "2 → 1"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "c"}, "no source 'c'. Choose from: a, b"),
        ({"source": []}, "empty along 'source'"),
        ({"source": "a", "target": "a"}, "not its own source"),
        ({"variable": "flow"}, "no variable 'flow'. It has: transfer"),
        ({"variable": "synergy", "source": "a"}, "has no source"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"ax": "left"}, "takes matplotlib axes"),
        ({"vmin": 2, "vmax": 1}, "vmin below vmax"),
        ({"vmin": 2, "norm": "log"}, "either vmin and vmax"),
    ],
)
def test_mistakes_in_the_options(make, options, message):
    with pytest.raises(XretError, match=message):
        Plotter(make(**GRID))(**options)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("map", "needs latitude and longitude"),
        ("series", "needs a dimension"),
        ("budget", r"ds.ret.budget\(\)"),
        ("specific", r"ds.ret.specific\(\)"),
    ],
)
def test_the_wrong_kind_for_a_result(make, kind, message):
    with pytest.raises(XretError, match=message):
        draw(make(), kind)


def test_other_refusals(make, make_budget, make_specific):
    with pytest.raises(XretError, match="does not vary along 'point'"):
        Plotter(make_specific().assign(pvalue=make().pvalue)).specific(variable="pvalue")
    with pytest.raises(XretError, match="no transfer or budget here"):
        Plotter(xr.Dataset({"drift": ("target", [1.0])}))()
    with pytest.raises(XretError, match="source= does not apply to a budget plot"):
        Plotter(make_budget())(source="a")
    with pytest.raises(XretError, match="needs a variable with a source and a target"):
        Plotter(make_budget()).network()
    with pytest.raises(XretError, match=r"needs 2 axes.*holds 1"):
        Plotter(make(**GRID)).map(ax=plt.gca())
    with pytest.raises(XretError, match="would have 30 panels"):
        Plotter(make("abcdef", **GRID)).map()
    with pytest.raises(XretError, match="what a plotting call returned"):
        figure_of([])


def test_the_figure_of_a_subfigure_is_the_whole_page(make):
    figure = plt.figure()
    assert draw(make(), "matrix", ax=figure.subfigures(1, 2)[0].subplots()) is figure


@pytest.mark.parametrize("kind", KINDS)
def test_doubts_and_memory_are_marked_and_explained(suited, words, collisions, kind):
    def marks(figure):
        found = figure.findobj(lambda artist: artist.get_label() == "_doubtful")
        return found + [patch for patch in figure.findobj(Patch) if patch.get_hatch()]

    sound = suited(kind).assign(flag=("target", [0, 0]), pvalue_memory=("target", [0.5, 0.06]))
    figure = draw(sound, kind)
    assert not marks(figure)
    assert not any("doubtful" in word or "robust" in word for word in words(figure))
    doubtful = sound.assign(flag=("target", [32, 0]), pvalue_memory=("target", [0.5, 0.04]))
    figure = draw(doubtful, kind)
    text = " ".join(" ".join(words(figure)).split())
    assert marks(figure)
    assert "doubtful estimates (ill_determined)" in text
    assert "in b can make false links: use robust=True" in text
    assert collisions(figure) == []
    assert not any("robust" in word for word in words(draw(doubtful, kind, notes=False)))


def test_a_negative_diffusivity_casts_no_doubt_on_the_drift(make, words):
    result = make().assign(flag=("target", [16, 0]))
    result["transfer_drift"] = result.transfer
    assert "doubtful" in "".join(words(draw(result, "matrix", ax=plt.gca())))
    assert "doubtful" not in "".join(words(draw(result, "matrix", variable="transfer_drift")))

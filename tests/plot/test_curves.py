"""Series, specific transfer and the budget."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection

from xret.plot import Plotter, figure_of

LINK = {"source": "a", "target": "b"}


def band_at(ax, x):
    (band,) = [c for c in ax.collections if isinstance(c, PolyCollection)]
    points = band.get_paths()[0].vertices
    heights = points[points[:, 0] == x, 1]
    return heights.min(), heights.max()


@pytest.mark.parametrize(("alpha", "sigmas"), [(0.05, 1.95996), (0.31731, 1)])
def test_a_series_has_its_values_band_and_dots(make, alpha, sigmas):
    result = make(time=np.arange(50.0))
    value = result.transfer.sel(LINK).values
    (line,) = Plotter(result).series(**LINK, alpha=alpha)
    np.testing.assert_array_equal(line.get_ydata(), value)
    expected = value[7] - 0.05 * sigmas, value[7] + 0.05 * sigmas
    assert band_at(line.axes, 7) == pytest.approx(expected, abs=1e-5)
    (dots,) = [c for c in line.axes.collections if c.get_label() == "_significant"]
    np.testing.assert_array_equal(dots.get_offsets()[:, 0], np.flatnonzero(abs(value) > 0.1))


def test_the_error_of_the_total_is_not_drawn_around_a_part(make, words):
    lines = Plotter(make(time=np.arange(9))).series(variable="transfer_noise")
    assert "95% interval" not in words(figure_of(lines))


def test_many_links_get_a_panel_per_target_and_a_colour_per_source(make):
    lines = Plotter(make("abc", time=np.arange(9))).series()
    seen = [(line.axes.get_title(), line.get_label()) for line in lines]
    assert seen == [(f"to {t}", f"from {s}") for t in "abc" for s in "abc" if s != t]
    assert len({(line.get_label(), line.get_color()) for line in lines}) == 3
    assert len({line.get_color() for line in lines}) == 3


def test_one_axes_takes_every_line_and_the_users_style(make):
    lines = Plotter(make("abc", time=np.arange(9))).series(ax=plt.gca(), lw=3, c="k")
    assert [(line.get_linewidth(), line.get_color()) for line in lines] == [(3, "k")] * 6


def test_lags_are_sorted_and_include_a_variables_own_past(make):
    result = make(lag=[3, 0, 1])
    lines = {line.get_label(): line for line in Plotter(result).series(alpha=None)}
    assert list(lines) == ["a → a", "a → b", "b → a", "b → b"]
    expected = result.transfer.sel(LINK).sel(lag=[0, 1, 3])
    np.testing.assert_array_equal(lines["a → b"].get_xydata().T, [[0, 1, 3], expected])


def test_error_bars_at_a_lag_stand_side_by_side(make):
    result = make("abc", lag=[0, 1])
    lines = Plotter(result).series(target="b")
    bars = [c for c in lines[0].axes.collections if isinstance(c, LineCollection)]
    (x, low), (_, high) = bars[0].get_segments()[1]
    assert round(x) == 1
    assert x != lines[2].get_xdata()[1]
    expected = result.transfer.sel(LINK).values[1] + np.array([-0.098, 0.098])
    np.testing.assert_allclose([low, high], expected, atol=1e-4)


def test_windows_with_lags_run_along_time(make):
    lines = Plotter(make(lag=[0, 2], time=np.arange(9))).series(**LINK)
    assert [line.get_label() for line in lines] == ["a (lag 0) → b", "a (lag 2) → b"]


def test_model_years_beyond_datetime64(make):
    time = xr.date_range("2290-07-01", periods=40, freq="12MS", calendar="360_day", use_cftime=True)
    (line,) = Plotter(make(time=time)).series(**LINK)
    np.testing.assert_allclose(line.get_xdata(), 2290.5 + np.arange(40))


@pytest.mark.parametrize(
    ("time", "tick"),
    [
        (xr.date_range("0001-02-30", periods=90, calendar="360_day"), "0001-02-30"),
        (xr.date_range("1990", periods=9, freq="6h", calendar="noleap"), "1990-01-01"),
        (pd.date_range("1950", periods=700, freq="MS"), "1980"),
        (pd.to_timedelta(range(0, 241, 6), "h"), "time (days)"),
        (pd.to_timedelta(range(25), "h"), "time (hours)"),
        (np.arange(1990, 1996), "1992"),
    ],
)
def test_every_kind_of_time_is_readable(make, words, collisions, time, tick):
    figure = figure_of(Plotter(make(time=time))())
    assert tick in words(figure)
    assert collisions(figure) == []


def test_names_along_the_axis_are_not_joined(make, words):
    lines = Plotter(make(season=["DJF", "MAM", "JJA"]))()
    assert {line.get_linestyle() for line in lines} == {"None"}
    assert "MAM" in words(figure_of(lines))


def test_specific_curves_run_along_their_own_targets_state(make_specific):
    result = make_specific()
    to_a, to_b = Plotter(result).specific()
    np.testing.assert_array_equal(to_a.get_xdata(), np.linspace(-2, 2, 9))
    np.testing.assert_array_equal(to_b.get_xdata(), np.linspace(-4, 4, 9))
    np.testing.assert_array_equal(to_b.get_ydata(), result.transfer.sel(LINK))
    synergy = Plotter(result).specific(variable="synergy", target="b")
    np.testing.assert_array_equal(synergy[0].get_ydata(), result.synergy.sel(target="b"))


def test_each_bar_is_its_term_with_its_interval(make_budget):
    result = make_budget().sel(target="b")
    bars = Plotter(result).budget()
    ax = bars[0].axes
    names = {tick.get_position()[1]: tick.get_text() for tick in ax.get_yticklabels()}
    lengths = {names[min(names, key=lambda y: abs(y - b.get_center()[1]))]: b for b in bars}
    assert len(lengths) == 8
    assert lengths["own drift"].get_width() == result.self_drift
    assert lengths["single transfers, noise"].get_width() == result.single_noise
    assert lengths["entropy rate"].get_width() == result.entropy_rate
    (whiskers,) = [c for c in ax.collections if isinstance(c, LineCollection)]
    expected = float(result.self_drift) + np.array([-0.098, 0.098])
    np.testing.assert_allclose(whiskers.get_segments()[0][:, 0], expected, atol=1e-4)


def test_a_budget_through_time_has_a_line_per_term(make_budget):
    result = make_budget(time=np.arange(9))
    lines = {line.get_label(): line for line in Plotter(result).series(target="b")}
    assert len(lines) == 7
    assert "single transfers, drift" not in lines  # zero throughout
    np.testing.assert_array_equal(lines["entropy rate"].get_ydata(), result.entropy_rate[1])
    rates = Plotter(result).series(variable="entropy_rate")
    assert [line.get_label() for line in rates] == ["a", "b"]


def test_a_variables_own_past_has_a_scale_of_its_own(make):
    result = make("abc", lag=[0, 1])
    result["transfer"] = result.transfer.where(result.source != result.target, 50)
    limits = {line.axes.get_title(): line.axes.get_ylim() for line in Plotter(result).series()}
    assert limits["to a"] == limits["to c"]
    assert limits["to a"][1] < 1 < limits["own past"][1]
    assert limits["to a"][0] < result.transfer.min()


def test_among_many_sources_the_leading_ones_have_distinct_colours(make):
    result = make([f"v{k}" for k in range(20)], time=np.arange(5))
    result.transfer.loc[["v1", "v9", "v17"]] = 1
    result.pvalue[:] = 1
    result.pvalue.loc["v5"] = 0
    lines = Plotter(result).series(target="v0")
    coloured = {line.get_label(): line.get_color() for line in lines if line.get_linewidth() > 1}
    assert len(lines) == 19
    assert set(coloured) == {"from v1", "from v5", "from v9", "from v17"}
    assert len(set(coloured.values())) == 4
    assert {text.get_text() for text in lines[0].axes.get_legend().get_texts()} == set(coloured)

"""Results made by hand, so that a picture can be checked against numbers chosen here."""

import itertools

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

mpl.use("Agg")

TERMS = [
    "self_drift",
    "self_additive",
    "self_multiplicative",
    "single_drift",
    "single_noise",
    "synergy_drift",
    "synergy_noise",
    "entropy_rate",
]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def make():
    """Build a transfer result. A link is significant exactly where it exceeds 0.1 in size."""

    def transfer(names=("a", "b"), sizes=None, **coords):
        sizes = sizes or {dim: len(values) for dim, values in coords.items()}
        dims = ("source", "target", *sizes)
        shape = (len(names), len(names), *sizes.values())
        values = np.random.default_rng(0).uniform(-0.3, 0.3, shape)
        coords |= {"source": list(names), "target": list(names)}
        value = xr.DataArray(values, dims=dims, coords=coords, attrs={"units": "month-1"})
        own = xr.DataArray(np.eye(len(names), dtype=bool), dims=dims[:2])
        value = value.where(~(own & (value["lag"] == 0) if "lag" in coords else own))
        variables = {
            "transfer": value,
            "transfer_noise": value.copy(data=value.values / 2),
            "stderr": value.copy(data=value.values * 0 + 0.05),
            "pvalue": xr.where(abs(value) > 0.1, 1e-9, 0.9).where(value.notnull()),
            "pvalue_noise": xr.where(value > 0.2, 1e-9, 0.9).where(value.notnull()),
            "synergy": value.sum("source", keep_attrs=True),
        }
        return xr.Dataset(variables, attrs={"xret_verb": "transfer", "xret_dim": "time"})

    return transfer


@pytest.fixture
def make_budget(make):
    def budget(**options):
        base = make(**options)
        term = base["synergy"]
        terms = {name: term.copy(data=term.values * (i - 3)) for i, name in enumerate(TERMS)}
        errors = {f"{name}_stderr": xr.full_like(term, 0.05) for name in TERMS}
        attrs = base.attrs | {"xret_verb": "budget"}
        return xr.Dataset(terms | errors | {"joint": term}, attrs=attrs)

    return budget


@pytest.fixture
def make_specific(make):
    def specific(names=("a", "b")):
        result = make(names, sizes={"point": 9})
        state = np.arange(1, len(names) + 1)[:, None] * np.linspace(-2, 2, 9)
        return result.assign(state=(("target", "point"), state))

    return specific


def visible_text(figure):
    figure.draw_without_rendering()
    hidden = set()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            shown = axis.get_major_ticks()
            for tick in [*axis.majorTicks, *axis.minorTicks]:
                if not (ax.axison and tick in shown and low <= tick.get_loc() <= high):
                    hidden |= {tick.label1, tick.label2}
    texts = figure.findobj(Text)
    return [text for text in texts if text.get_visible() and text.get_text() and text not in hidden]


@pytest.fixture
def words():
    """Every piece of text that a reader sees on a figure."""
    return lambda figure: [text.get_text() for text in visible_text(figure)]


@pytest.fixture
def collisions():
    """The pieces of text that touch each other or leave the figure."""

    def find(figure):
        boxes = [(text, text.get_window_extent()) for text in visible_text(figure)]
        page = figure.bbox.padded(1)
        found = [t for t, box in boxes if not (page.contains(*box.p0) and page.contains(*box.p1))]
        upright = [(text, box) for text, box in boxes if text.get_rotation() % 90 == 0]
        pairs = itertools.combinations(upright, 2)
        return found + [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]

    return find

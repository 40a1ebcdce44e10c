import dask
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import skew

from xret import XretError

both_kinds = pytest.mark.parametrize("kind", ["driven", "phase"])


def surrogates(ds, *arguments, **options):
    return ds.ret.surrogates(*arguments, **options)


def red(rng, rho, *shape):
    return lfilter([1], [1, -rho], rng.normal(size=shape))


def series(**values):
    steps = len(next(iter(values.values())))
    return xr.Dataset({k: ("time", v) for k, v in values.items()}, {"time": np.arange(steps)})


def coupled(steps, back=0.0, own=0.6):
    """y follows x at once and a step later, and drives it by `back`."""
    x, y = np.random.default_rng(0).normal(size=(2, steps))
    for t in range(1, steps):
        x[t] += 0.5 * x[t - 1] + back * y[t - 1]
        y[t] += own * y[t - 1] + 0.3 * x[t] + 0.4 * x[t - 1]
    return series(x=x, y=y)


def regression(target, *terms):
    """The weights of the terms, and the residual, over the complete rows."""
    rows = np.column_stack([target, np.ones(len(target)), *terms])
    rows = rows[np.isfinite(rows).all(axis=1)]
    weights = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]
    return weights[1:], rows[:, 0] - rows[:, 1:] @ weights


def persistence(made):
    return float(xr.corr(made, made.shift(time=1), "time").mean())


@pytest.fixture(scope="module")
def grid():
    rng = np.random.default_rng(1)
    index = red(rng, 0.7, 120)
    field = (280 + red(rng, 0.5, 3, 4, 120) + index).astype("float32")
    field[0, 0] = field[1, 1, :20] = field[2, 2, 50:55] = np.nan
    field[2, 3] = 271.35
    return xr.Dataset(
        {"sst": (("lat", "lon", "time"), field, {"units": "K"}), "index": ("time", index)},
        {"time": xr.date_range("2000", periods=120, freq="MS")},
    ).transpose("time", ...)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_driven_surrogates_obey_the_equation_and_lose_the_link_back(missing):
    ds = coupled(20_000, back=-0.3)
    ds = ds.where(xr.DataArray(np.random.default_rng(2).random(20_000), dims="time") >= missing)
    x, y = ds.x.values, surrogates(100 + 5 * ds, "y", 1, seed=0).y.values[0] / 5 - 20
    weights, noise = regression(y[1:], y[:-1], x[1:], x[:-1])
    np.testing.assert_allclose([*weights, noise.std()], [0.6, 0.3, 0.4, 1], atol=0.04)
    past = [x[16 - k : -k] for k in range(1, 17)]
    assert regression(x[16:], ds.y.values[15:-1], *past)[0][0] == pytest.approx(-0.3, abs=0.04)
    assert regression(x[16:], y[15:-1], *past)[0][0] == pytest.approx(0, abs=0.04)


def test_the_noise_is_new_and_keeps_its_skew():
    noise = np.random.default_rng(0).exponential(size=8000)
    y = surrogates(series(y=lfilter([1], [1, -0.6], noise)), "y", 1, seed=0).y.values[0]
    new = y[1:] - 0.6 * y[:-1]
    assert skew(new) == pytest.approx(2, abs=0.3)
    assert abs(np.corrcoef(new, noise[1:])[0, 1]) < 0.04
    assert abs(np.corrcoef(new**2, noise[1:] ** 2)[0, 1]) < 0.04


def test_a_gap_in_the_driver_does_not_let_its_future_in():
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    ds = series(x=np.where(np.arange(6000) % 5, x, np.nan), y=x + 0.1 * rng.normal(size=6000))
    y = surrogates(ds, "y", 1, seed=0).y.values[0]
    assert abs(np.corrcoef(y[::5], x[1::5])[0, 1]) < 0.1


@pytest.mark.parametrize(
    "ds",
    [
        coupled(2000, back=-0.5, own=1.1),
        series(y=1.02 ** np.arange(400), x=np.sin(np.arange(400) ** 2)),
        series(y=red(np.random.default_rng(0), 1, 500).cumsum()),
    ],
    ids=["held in check by what it drives", "growing", "twice integrated"],
)
def test_an_unstable_fit_stays_near_the_real_size(ds):
    made = surrogates(ds, "y", 40, seed=0).y
    assert 0.3 < float(((made - ds.y.mean()) ** 2).mean() / ds.y.var()) < 3.5


@pytest.mark.parametrize("steps", [64, 75])
def test_phase_surrogates_keep_the_spectrum_between_the_ends(steps):
    y = 3 + red(np.random.default_rng(0), 0.8, steps)
    ds = series(y=np.r_[np.nan, y, [np.nan] * 90])
    made = surrogates(ds, "y", 400, "phase", seed=0).y.values[:, 1 : steps + 1]
    np.testing.assert_allclose(abs(np.fft.rfft(made)) / abs(np.fft.rfft(y)), 1)
    np.testing.assert_allclose(made.mean(axis=1), y.mean())
    assert abs(made.mean(axis=0) - y.mean()).max() < 0.2 * y.std()


@both_kinds
@pytest.mark.parametrize("rho", [-0.5, 0, 0.9])
def test_gaps_leave_the_persistence_and_the_variance(kind, rho):
    rng = np.random.default_rng(0)
    y = np.where(rng.random(8000) < 0.3, np.nan, red(rng, rho, 8000))
    made = surrogates(series(y=y), "y", 5, kind, seed=0).y.compute()
    assert persistence(made) == pytest.approx(rho, abs=0.04)
    assert float(made.var()) == pytest.approx(1 / (1 - rho**2), rel=0.15)


@both_kinds
def test_cells_keep_their_correlation_and_members_their_independence(kind):
    a, b = red(np.random.default_rng(0), 0.5, 2, 4000)
    ds = xr.Dataset({"y": (("cell", "time"), [a, b, 0.8 * a + 0.6 * b])})
    made = surrogates(ds, "y", 1, kind, seed=0).y.values[0]
    np.testing.assert_allclose(np.corrcoef(made)[0], [1, 0, 0.8], atol=0.07)


@both_kinds
@pytest.mark.parametrize("name", ["sst", "index"])
def test_only_the_seed_decides(grid, kind, name, monkeypatch):
    expected = surrogates(grid, name, 5, kind, seed=3).compute()
    monkeypatch.setattr("xret.preprocess.surrogates._CHUNK", 500)
    monkeypatch.setattr("xret.preprocess.surrogates._BATCH", 500)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed too early")):
        chunked = surrogates(grid.chunk(time=50, lat=2, lon=3), name, 5, kind, seed=3)
    xr.testing.assert_identical(chunked, expected)
    rows = np.random.default_rng(0).permutation(120)
    part = grid.isel(time=rows, lon=[3, 1]).transpose("lon", "time", "lat")
    xr.testing.assert_equal(
        surrogates(part, name, 2, kind, seed=3).transpose("surrogate", "time", "lat", "lon"),
        expected.isel(time=rows, lon=[3, 1], surrogate=[0, 1]),
    )
    assert not surrogates(grid, name, 5, kind, seed=4).equals(expected)


@both_kinds
def test_without_a_seed_the_history_has_the_one_that_was_drawn(grid, kind):
    made = surrogates(grid, "sst", 2, kind)
    seed = int(made.attrs["history"].split("seed=")[1].split(",")[0])
    xr.testing.assert_identical(made.compute(), surrogates(grid, "sst", 2, kind, seed))
    assert not made.equals(surrogates(grid, "sst", 2, kind))


@both_kinds
def test_missing_rows_are_missing_values(grid, kind):
    kept = grid.time.dt.month != 7
    xr.testing.assert_allclose(
        surrogates(grid.sel(time=kept), "sst", 2, kind, seed=0).sst,
        surrogates(grid.where(kept), "sst", 2, kind, seed=0).sst.sel(time=kept),
    )


@both_kinds
def test_a_field_keeps_its_mask_and_its_metadata(grid, kind, tmp_path):
    marked = grid.assign(sst=grid.sst.fillna(1e20).assign_attrs(actual_range=[0, 1]))
    surrogates(marked.chunk(), "sst", 3, kind, seed=0).to_netcdf(tmp_path / "made.nc")
    made = xr.load_dataset(tmp_path / "made.nc")
    assert made.sst.dims == ("surrogate", *grid.sst.dims)
    assert made.sst.dtype == "float32"
    assert made.sst.attrs == {"units": "K", "long_name": f"{kind} surrogate of sst"}
    assert (made.sst.isnull() == grid.sst.isnull()).all()
    assert (made.sst[:, :, 2, 3] == np.float32(271.35)).all()
    xr.testing.assert_equal(made.index, grid.index)


@both_kinds
def test_a_short_series_in_a_long_record_gives_surrogates_if_it_can(kind):
    y = np.full((2, 600), np.nan)
    y[0, 100:120], y[1, 100:103] = red(np.random.default_rng(0), 0.5, 20), [1, 3, 2]
    ds = xr.Dataset({"y": (("cell", "time"), y), "x": ("time", np.sin(np.arange(600) ** 2))})
    assert surrogates(ds, "y", 1, kind).y.count("time").values.tolist() == [[20, 0]]
    assert surrogates(ds.isel(cell=1), "y", 1, kind).y.isnull().all()
    assert surrogates(ds.isel(cell=0, time=slice(100, 113)), "y", 1, kind).y.notnull().all()


def test_an_index_follows_each_cell_of_a_field_apart(grid):
    made = surrogates(grid, "index", 2, seed=0).index
    alone = surrogates(grid.isel(lat=1, lon=2), "index", 2, seed=0).index
    xr.testing.assert_equal(made.isel(lat=1, lon=2), alone)
    assert made.isel(lat=0, lon=0).isnull().all()
    assert surrogates(grid, "index", 2, "phase").index.dims == ("surrogate", "time")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: surrogates(ds, "sts", 2), "Did you mean 'sst'"),
        (lambda ds: surrogates(ds, ["sst", "index"], 2), "one variable"),
        (lambda ds: surrogates(ds.assign(mask=ds.sst[0].drop_vars("time")), "mask", 2), "along"),
        (lambda ds: surrogates(ds, "sst", 0), "number of surrogates"),
        (lambda ds: surrogates(ds, "sst", 2.5), "number of surrogates"),
        (lambda ds: surrogates(ds, "sst", 2, "iaaft"), "no kind of surrogate"),
        (lambda ds: surrogates(ds, "sst", 2, seed=-1), "seed must be"),
        (lambda ds: surrogates(surrogates(ds, "sst", 2), "index", 2), "'surrogate' already"),
        (lambda ds: surrogates(ds.isel(time=slice(12)), "sst", 2), "12 steps.*need 13"),
        (lambda ds: surrogates(ds.isel(time=[0, *range(99)]), "sst", 2), "twice"),
        (
            lambda ds: surrogates(ds.sel(time=ds.time.dt.month < 4), "sst", 2, "phase"),
            "before selecting a season",
        ),
    ],
)
def test_mistakes_are_named(grid, call, message):
    with pytest.raises(XretError, match=message):
        call(grid)


def test_the_negative_control_exposes_an_echo():
    """x is seen through noise, so y, a record of its past, helps to predict it."""
    rng = np.random.default_rng(0)
    x = red(rng, 0.9, 800) + 1.5 * rng.normal(size=800)
    y = lfilter([0, 1], [1, -0.75], x) + 3 * red(rng, 0.75, 800)
    control = surrogates(series(x=x, y=y), "y", 100, seed=0)
    plain, robust = (
        float((control.ret.transfer(sources="y", targets="x", robust=robust).pvalue < 0.05).mean())
        for robust in (False, True)
    )
    assert plain > 0.8
    assert robust < 0.12

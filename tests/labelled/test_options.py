"""Mistakes raise at the call, before any compute, and say what to do."""

import inspect
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xret
from tests.series import dataset, nonlinear, refuse_to_compute

MODEL = xret.Model({"x": "y - x"})


@pytest.fixture
def ds():
    return dataset(nonlinear(100, runs=(4,)), ("time", "member")).assign(
        area=("member", np.ones(4))
    )


MISTAKES = [
    ("transfer", {"robust": "yes"}, "robust must be True or False"),
    ("transfer", {"robust": True, "model": MODEL}, "robust= does not apply"),
    ("transfer", {"robust": True, "scheme": "averaged"}, "turn it off with memory=0"),
    ("transfer", {"robust": True, "select": "bic", "memory": 0}, "off with debias=False"),
    ("transfer", {"memory": -1}, "whole number from 0"),
    ("transfer", {"memory": 4, "select": "aic"}, "select= does not apply: with memory="),
    ("budget", {"memory": 4}, "memory= does not apply"),
    ("transfer", {"drift": "additive", "method": "linear"}, "means drift=1"),
    ("transfer", {"taper": "hann"}, "Give window= too"),
    ("transfer", {"taper": "boxcar", "window": 50}, "Choose one of"),
    ("transfer", {"scheme": "exponential"}, 'needs method="linear"'),
    ("transfer", {"scheme": "exponential", "method": "linear", "lags": [0, 1]}, "lags= does not"),
    ("transfer", {"variables": ["x", "yy"]}, "'yy' is not among.*Did you mean 'y'"),
    ("transfer", {"variables": ["x", "x"]}, "twice"),
    ("transfer", {"variables": ["x", "area"]}, "real numbers along 'time'"),
    ("transfer", {"variables": "x"}, "needs two variables"),
    ("transfer", {"variables": xr.DataArray([1.0, 2.0])}, "variables"),
    ("transfer", {"variables": ["x", "y"], "targets": "z"}, "targets: 'z' is not among"),
    ("transfer", {"sources": []}, "sources is empty"),
    ("transfer", {"sources": "x", "targets": "x"}, "to itself"),
    ("transfer", {"dim": "day"}, "not a dimension"),
    ("transfer", {"over": "ensemble"}, "over: 'ensemble' is not among"),
    ("transfer", {"over": "member"}, "at most 4 samples"),
    ("transfer", {"method": "ml"}, "Choose one of"),
    ("transfer", {"scheme": "backward"}, "Choose one of"),
    ("transfer", {"method": "csm"}, "needs the equations"),
    ("transfer", {"model": "lorenz"}, "needs the equations"),
    ("transfer", {"method": "mf", "model": MODEL}, "model= does not apply"),
    ("transfer", {"model": MODEL, "drift": 2}, "drift= does not apply"),
    ("transfer", {"model": MODEL, "scheme": "trapezoid"}, "scheme= does not apply"),
    ("transfer", {"model": MODEL, "lags": [0, 1]}, "lags= does not apply"),
    ("transfer", {"model": MODEL, "targets": "y"}, "equation"),
    ("transfer", {"model": xret.Model({"x": "w"})}, r"uses \['w'\]"),
    ("transfer", {"model": MODEL, "method": "an", "trim": 0.1}, "trim= does not apply"),
    ("transfer", {"bins": 50}, "bins= does not apply"),
    ("transfer", {"method": "linear", "drift": 2}, "means drift=1"),
    ("transfer", {"method": "linear", "conditional": "auto"}, "means conditional=1"),
    ("transfer", {"drift": 0}, "from 1 to 20"),
    ("transfer", {"drift": 2.5}, "whole number"),
    ("transfer", {"drift": "x*y"}, "list of terms"),
    ("transfer", {"drift": 20}, r'1,771 terms.*method="linear"'),
    ("transfer", {"drift": ["1", "x"], "lags": [0, 1]}, "cannot name the lagged"),
    ("transfer", {"conditional": "spline"}, "xret.Spline"),
    ("transfer", {"trim": 0.5}, "below 0.5"),
    ("transfer", {"errors": "no"}, "True or False"),
    ("transfer", {"stride": 2}, "Give window= too"),
    ("transfer", {"window": 100}, "longer than the record's 99 steps"),
    ("transfer", {"window": 10}, "a longer window"),
    ("transfer", {"lags": 3}, "list of steps"),
    ("transfer", {"lags": [-1]}, "at least 0"),
    ("transfer", {"lags": [1, 1]}, "none twice"),
    ("transfer", {"lags": [0, 200], "method": "linear"}, "at most 0 samples"),
    ("transfer", {"where": np.ones(100, bool)}, "boolean DataArray"),
    ("transfer", {"where": xr.DataArray(np.ones(100), dims="time")}, "not float64"),
    ("transfer", {"where": xr.DataArray(np.ones(9, bool), dims="time")}, "does not cover"),
    ("transfer", {"where": xr.DataArray([True], {"day": [np.datetime64("2000")]})}, "has dates"),
    ("transfer", {"lags": [200], "window": 50, "method": "linear"}, "at most 0 samples"),
    ("transfer", {"trim": np.array([0.1, 0.2])}, "below 0.5"),
    ("transfer", {"at": [0]}, "at= does not apply"),
    ("specific", {"at": [0], "trim": 0.1}, "trim= does not apply"),
    ("specific", {"at": {"x": [0]}}, "the targets are"),
    ("specific", {"at": [np.nan]}, "finite values"),
    ("budget", {"sources": "x"}, "sources= does not apply"),
    ("fit", {"conditional": 3}, "conditional= does not apply"),
    ("fit", {"model": MODEL}, "already gives"),
]


@pytest.mark.parametrize(("verb", "options", "message"), MISTAKES)
def test_mistakes(ds, verb, options, message):
    with dask.config.set(scheduler=refuse_to_compute), pytest.raises(xret.XretError, match=message):
        getattr(ds.chunk().ret, verb)(**options)


def test_a_misspelt_option(ds):
    with pytest.raises(TypeError, match="Did you mean targets="):
        ds.ret.transfer(target="x")


def test_a_name_that_the_result_needs(ds):
    with pytest.raises(xret.XretError, match="Rename it first"):
        ds.rename(member="source").ret.transfer()


def test_a_step_given_with_a_model_is_not_silently_ignored(ds):
    with pytest.warns(xret.XretWarning, match="own unit of time"):
        ds.ret.transfer(model=MODEL, dt=2)


def test_sources_and_targets_only_narrow_the_report(ds):
    narrow = ds.ret.transfer(sources=["z", "y"], targets="x")
    xr.testing.assert_allclose(narrow, ds.ret.transfer().sel(source=["z", "y"], target=["x"]))
    assert ds.ret.transfer(["y", "x"]).source.values.tolist() == ["y", "x"]


@pytest.mark.parametrize("methods", ["time: mean", "area: time: mean (interval: 1 day)"])
def test_time_means_get_one_hint_at_the_callers_line(ds, methods):
    ds.x.attrs["cell_methods"] = ds.y.attrs["cell_methods"] = methods
    with pytest.warns(xret.XretWarning, match='observed="means"') as caught:
        ds.ret.transfer()
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        ds.ret.transfer(scheme="forward")
        ds.ret.transfer(model=MODEL)
        ds.x.attrs["cell_methods"] = ds.y.attrs["cell_methods"] = "area: mean time: point"
        ds.ret.transfer()


def test_running_means_are_not_sent_to_the_averaged_scheme(ds):
    ds.y.attrs["cell_methods"] = "time: mean (comment: over 3 months)"
    with pytest.warns(xret.XretWarning, match="'y' is a running mean"):
        ds.ret.transfer()


@pytest.mark.parametrize("verb", ["transfer", "budget", "specific", "fit"])
def test_the_dataarray_form(ds, verb):
    expected = getattr(ds.ret, verb)(targets="x")
    xr.testing.assert_allclose(getattr(ds.x.ret, verb)(ds.y, ds.z, targets="x"), expected)
    assert "scheme" in inspect.signature(getattr(ds.x.ret, verb)).parameters


def test_dataarrays_are_transformed_like_datasets(ds):
    unnamed = xr.DataArray(ds.x.variable, ds.x.coords)
    assert unnamed.ret.anomalies().name is None
    assert_allclose(unnamed.ret.anomalies(), ds.ret.anomalies().x)
    assert_allclose(ds.x.ret.gaussianize(), ds.ret.gaussianize().x)

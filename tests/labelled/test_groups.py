"""Groups and components as users give them. Their numbers are tested with the core."""

import dask
import numpy as np
import pytest
import xarray as xr
import xeofs

import xret
from xret.cli import main

# xeofs' own use of xarray.
pytestmark = pytest.mark.filterwarnings("ignore:Deleting a single level:FutureWarning")

LINEAR = {"method": "linear", "components": "mode"}
EAST_TO_WEST = {"source": "east", "target": "west"}


@pytest.fixture(scope="module")
def basins():
    """Two fields, of three patterns and of two. The first two of the east drive the west."""
    rng = np.random.default_rng(13)
    x = rng.standard_normal((600, 5))
    for t in range(1, len(x)):
        x[t] += 0.7 * x[t - 1]
        x[t, 3:] += 0.3 * x[t - 1, :2]
    time = xr.date_range("1951-01", periods=len(x), freq="MS")
    return {
        name: xr.DataArray(
            np.tensordot(modes, rng.standard_normal((modes.shape[1], 2, 4)), 1)
            + 0.05 * rng.standard_normal((len(x), 2, 4)),
            {"time": time, "lat": [0.0, 5.0], "lon": [0.0, 5.0, 10.0, 15.0]},
            name=name,
        )
        for name, modes in {"east": x[:, :3], "west": x[:, 3:]}.items()
    }


def scores_of(field, n_modes):
    return xeofs.single.EOF(n_modes=n_modes, random_state=0).fit(field, dim="time").scores()


@pytest.fixture(scope="module")
def scores(basins):
    return {"east": scores_of(basins["east"], 3), "west": scores_of(basins["west"], 2)}


def trace_formula(source, target):
    """Liang's linear transfer between two sets of series, in plain NumPy."""
    a, b = (each.transpose("time", ...).values.reshape(600, -1) for each in (target, source))
    n, state = a.shape[1], np.hstack([a, b])[:-1]
    theta = np.linalg.lstsq(state - state.mean(0), np.diff(a, axis=0), rcond=None)[0].T
    covariance = np.cov(state.T)
    return np.trace(theta[:, n:] @ covariance[n:, :n] @ np.linalg.inv(covariance[:n, :n]))


def assert_right(result, scores):
    expected = trace_formula(scores["east"], scores["west"])
    assert float(result.transfer.sel(EAST_TO_WEST)) == pytest.approx(expected, rel=1e-9)


def no_computing():
    return dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed at the call"))


def test_scores_with_different_numbers_of_modes(scores):
    assert_right(xr.Dataset(scores).ret.transfer(**LINEAR), scores)


def test_robust_finds_the_link_and_not_its_reverse(scores):
    table = xr.Dataset(scores).ret.transfer(components="mode", robust=True).ret.table()
    assert table[table.significant][["source", "target"]].values.tolist() == [["east", "west"]]
    assert not table.flag.any()


def test_lazy_scores_with_different_numbers_of_modes(scores):
    with no_computing():
        result = xr.Dataset(scores).chunk(time=250, mode=1).ret.transfer(**LINEAR)
    assert_right(result, scores)


def test_a_count_of_modes_that_is_out_of_date_gives_no_wrong_number(scores):
    ds = xr.Dataset(scores | {"east": scores["east"].assign_attrs(n_modes=2)})
    assert_right(ds.ret.transfer(**LINEAR), scores)
    assert ds.chunk().ret.transfer(**LINEAR).transfer.isnull().all()


def test_scores_as_arrays_that_share_their_name(scores):
    east = scores["east"].sel(mode=[1, 2])
    with pytest.warns(xret.XretWarning, match="'scores_2'"):
        result = east.ret.transfer(scores["west"], **LINEAR)
    found = float(result.transfer.sel(source="scores", target="scores_2"))
    assert found == pytest.approx(trace_formula(east, scores["west"]))


@pytest.mark.parametrize("labels", [[1, 2], [3, 7], None])
def test_lazy_arrays_with_other_modes_and_no_attributes(scores, labels):
    east, west = (each.drop_attrs().rename(name).chunk() for name, each in scores.items())
    west = west.assign_coords(mode=labels) if labels else west.drop_vars("mode")
    with no_computing():
        result = west.ret.transfer(east.to_dataset(), **LINEAR)
    assert_right(result, scores)
    assert not west.attrs


def test_the_attributes_of_scores_do_not_keep_a_result_out_of_netcdf(scores, tmp_path):
    assert isinstance(scores["east"].attrs["solver_kwargs"], dict)
    xr.Dataset(scores).ret.transfer(**LINEAR).to_netcdf(tmp_path / "links.nc")
    assert_right(xr.load_dataset(tmp_path / "links.nc"), scores)


def test_modes_are_one_source_for_every_cell_lazily(scores, basins):
    with no_computing():
        east = scores["east"].rename("east").chunk()
        result = east.ret.transfer(basins["west"].chunk(lon=2), **LINEAR)
    assert result.transfer.dims == ("source", "target", "lat", "lon")
    cell = {"lat": 5.0, "lon": 10.0}
    assert_right(result.sel(cell), scores | {"west": basins["west"].sel(cell)})


@pytest.fixture(scope="module")
def columns(scores):
    """The same scores as the variables e1, e2, e3, w1 and w2."""
    return xr.Dataset(
        {
            f"{name[0]}{mode}": each.sel(mode=mode, drop=True).drop_attrs()
            for name, each in scores.items()
            for mode in each.mode.values
        }
    )


def test_a_group_can_join_components_and_a_single_variable(scores, columns):
    ds = xr.Dataset({"two": scores["east"][:2], "e3": columns.e3, "west": scores["west"]})
    assert_right(ds.ret.transfer(groups={"east": ["two", "e3"]}, **LINEAR), scores)


def test_group_on_the_command_line(scores, columns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns.to_dataframe().to_csv("pcs.csv")
    line = "transfer pcs.csv --group east=e1,e2,e3 --group west=w1,w2 --method linear -o links.nc"
    assert main(line.split()) == 0
    assert_right(xr.load_dataset("links.nc"), scores)


@pytest.mark.parametrize("files", ["east=east.nc west=west.nc", "both.nc"])
def test_components_on_the_command_line(files, scores, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, each in scores.items():
        each.drop_attrs().to_netcdf(f"{name}.nc")
    xr.Dataset(scores).drop_attrs().to_netcdf("both.nc")
    line = f"transfer {files} --components mode --method linear -o links.nc"
    assert main(line.split()) == 0
    assert_right(xr.load_dataset("links.nc"), scores)


EAST = {"east": ["e1", "e2", "e3"]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["e1", "e2"]}, "groups takes a dict"),
        ({"groups": {"east": ["e1", "e22"]}}, r"groups\['east'\]: 'e22'.*Did you mean 'e2'"),
        ({"groups": {"east": []}}, "is empty"),
        ({"groups": {"east": ["e1", "e1"]}}, "names 'e1' twice"),
        ({"groups": EAST | {"west": ["e3", "w1"]}}, "'e3' is in the groups 'east' and 'west'"),
        ({"groups": {"w1": ["e1", "e2"]}}, "'w1' names a group, and a variable outside it"),
        ({"groups": EAST, "variables": ["e1", "e2", "w1"]}, "'e3' is not among the variables"),
        ({"groups": EAST, "variables": ["e1", "e2", "e3"]}, "All the variables are in the group"),
        ({"groups": EAST, "sources": "e1"}, "'e1' is not among the groups"),
        ({"groups": EAST, "sources": "east", "targets": "east"}, "make no link"),
        ({"groups": EAST, "trim": 0.01}, "trim=0.01 needs a target of one variable"),
        ({"groups": EAST, "conditional": xret.Spline(4)}, "needs a target of one variable"),
        # Of three variables there are C(3 + 11, 3) monomials up to degree 11.
        ({"groups": EAST, "conditional": 11}, "364 functions, and the limit is 300"),
        ({"components": "mode"}, "'mode' is not among the dimensions"),
    ],
)
def test_mistaken_groups_are_refused_at_the_call(columns, options, message):
    with no_computing(), pytest.raises(xret.XretError, match=message):
        columns.chunk().ret.transfer(**options)


def test_what_needs_one_variable_is_allowed_for_a_target_of_one(columns):
    result = columns.ret.transfer(groups=EAST, targets="w1", trim=0.01, drift=1, diffusion=0)
    assert np.isfinite(result.transfer.sel(source="east")).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign_coords(mode=[1, 1, 2]), "do not tell the components apart"),
        (lambda ds: ds.assign({"east[1]": ds.east[0].variable}), "do not tell the components"),
        (lambda ds: ds.assign(west=ds.west * np.nan), "'west' holds no value"),
        (lambda ds: ds[["east"]], "All the variables are in the group 'east'"),
    ],
)
def test_mistaken_components_are_refused(scores, change, message):
    with pytest.raises(xret.XretError, match=message):
        change(xr.Dataset(scores)).ret.transfer(components="mode")


def test_a_test_of_too_many_coefficients_is_refused():
    # A group of 10 has 55 diffusivities, each with 10 + 55 + 10·10 terms that hold the other group.
    zeros = (("mode", "time"), np.zeros((10, 2000)))
    ds = xr.Dataset({"a": zeros, "b": zeros}).chunk()
    with no_computing(), pytest.raises(xret.XretError, match="9,075 coefficients of the diffusion"):
        ds.ret.transfer(components="mode")

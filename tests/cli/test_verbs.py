"""Each flag does what the library's option of that name does."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xret
from xret.labelled.options import Options


def check(expected, path="out.nc"):
    xr.testing.assert_allclose(xr.load_dataset(path), expected.compute(), rtol=1e-6, atol=1e-9)


@pytest.fixture
def planted():
    return xr.load_dataset("planted.nc")


def test_every_option_of_the_library_has_a_flag_and_a_place_in_the_manual(run):
    shown = set(re.findall(r"--([a-z-]+)", run("specific --help").out + run("transfer --help").out))
    assert shown >= {field.name.replace("groups", "group") for field in fields(Options)}
    assert "--sources" not in run("budget --help").out
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text(encoding="utf-8")
    shown |= set(re.findall(r"--([a-z-]+)", run("plot --help").out))
    assert shown <= set(re.findall(r"--([a-z-]+)", manual))


@pytest.mark.parametrize(
    ("verb", "flags", "options"),
    [
        ("transfer", "", {}),
        ("transfer", "--variables y --variables x", {"variables": ["y", "x"]}),
        ("transfer", "--sources y --targets x", {"sources": "y", "targets": "x"}),
        ("transfer", "--method linear --no-errors", {"method": "linear", "errors": False}),
        ("transfer", "--scheme trapezoid --per year", {"scheme": "trapezoid", "per": "year"}),
        ("transfer", "--dim time --dt 0.5", {"dt": 0.5}),
        ("transfer", "--window 600 --stride 900", {"window": 600, "stride": 900}),
        ("transfer", "--lags 0,2 --select bic", {"lags": [0, 2], "select": "bic"}),
        ("transfer", "--conditional auto --trim 0.01", {"conditional": "auto", "trim": 0.01}),
        ("transfer", "--conditional spline:3", {"conditional": xret.Spline(3)}),
        ("transfer", "--conditional 'Fourier(2, 20)'", {"conditional": xret.Fourier(2, 20)}),
        ("budget", "--drift 3 --diffusion 0", {"drift": 3, "diffusion": 0}),
        ("specific", "--at -1,0,1", {"at": [-1, 0, 1]}),
        ("specific", "--at x=0,1 --at y=-1,0", {"at": {"x": [0, 1], "y": [-1, 0]}}),
        ("fit", "--drift '1, x, exp(-y**2)'", {"drift": ["1", "x", "exp(-y**2)"]}),
    ],
)
def test_flags_reach_the_library(run, verb, flags, options):
    run(f"{verb} coupled.csv {flags} -o out.nc")
    check(getattr(xret.open_dataset("coupled.csv").ret, verb)(**options))


@pytest.mark.parametrize("method", ["csm", "an --bins 40 --bounds x=-4,4 --bounds y=4"])
def test_model_file_gives_the_known_transfer(run, method):
    run(f"transfer coupled.csv --model coupled.toml --method {method} -o out.nc")
    transfer = xr.load_dataset("out.nc").transfer
    assert transfer.sel(source="y", target="x") == pytest.approx(1 / 9, abs=0.03)
    assert transfer.sel(source="x", target="y") == pytest.approx(0, abs=1e-9)


def test_named_system_with_its_exact_density(run):
    xret.models.potential(alpha_l=0.5).simulate(200, 0.05, seed=0).to_netcdf("run.nc")
    flags = "--method an --density exact --targets x1 --bins 60"
    run(f"transfer run.nc --model potential:alpha_l=0.5 {flags} -o out.nc")
    transfer = xr.load_dataset("out.nc").transfer
    assert transfer.sel(source="x2", target="x1") == pytest.approx(1 / 3, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "mask"),
    [
        ("--where djf", lambda ds: ds.time.dt.season == "DJF"),
        ("--where 6,9", lambda ds: ds.time.dt.month.isin([6, 9])),
        ("--where 'y>=-0.5' --where 'y < 1'", lambda ds: (ds.y >= -0.5) & (ds.y < 1)),
    ],
)
def test_where(run, flags, mask):
    run(f"transfer coupled.csv {flags} -o out.nc")
    ds = xret.open_dataset("coupled.csv")
    check(ds.ret.transfer(where=mask(ds)))


def test_step_means_are_chosen_by_the_step_before(run):
    printed = run("transfer coupled.csv --where 'y>0' --scheme averaged -o out.nc")
    assert "step before" in printed.err
    assert "Warning" not in printed.err
    ds = xret.open_dataset("coupled.csv")
    with pytest.warns(xret.XretWarning, match="step before"):
        check(ds.ret.transfer(where=ds.y.shift(time=1) > 0, scheme="averaged"))


def test_preparation_follows_the_time_range(run):
    run(
        "transfer coupled.csv --start 1900-06 --end 1960 --anomalies --detrend 2 --standardize "
        "--gaussianize -o out.nc"
    )
    ds = xret.open_dataset("coupled.csv").sel(time=slice("1900-06", "1960"))
    check(ds.ret.anomalies(2, True).ret.gaussianize().ret.transfer())


def test_members_are_pooled_or_selected(run, planted):
    ds = planted.isel(lat=0, drop=True).rename(lon="member")
    ds["member"] = np.arange(8)
    ds.to_netcdf("members.nc")
    run("transfer members.nc --over time,member --targets field -o out.nc")
    check(ds.ret.transfer(over=["time", "member"], targets="field"))
    run("transfer members.nc --sel member=7 -o one.nc")
    check(ds.sel(member=7).ret.transfer(), "one.nc")


@pytest.mark.parametrize("source", ["", "field:", "planted.nc:", "planted.nc:field:"])
def test_index_is_taken_before_the_region_is_cut(run, planted, source):
    run(
        f"transfer planted.nc --index east={source}0,10N,150W,140W --region -20,0,150,170 "
        "--variables east,field -o out.nc"
    )
    box = planted.field.astype(float).sel(lat=[0, 10], lon=[210, 220])
    ds = planted[["field"]].sel(lat=slice(-20, 0), lon=slice(150, 170))
    ds["east"] = box.weighted(np.cos(np.radians(box.lat))).mean(["lat", "lon"])
    check(ds.ret.transfer(["east", "field"]))


@pytest.mark.parametrize("inputs", ["'f_*.nc' i.nc", "f_2.nc f_0.nc i.nc f_1.nc"])
def test_split_files_quoted_or_expanded(run, planted, inputs):
    for k in range(3):
        planted.field[400 * k : 400 * (k + 1)].to_netcdf(f"f_{k}.nc")
    planted["index"].to_netcdf("i.nc")
    run(f"transfer {inputs} -o out.nc")
    check(planted.ret.transfer(["field", "index"]))


def test_inputs_can_be_named_and_options_aimed_at_one_file(run, folder):
    rows = [f"{1950 + t // 12} {t % 12 + 1} {t * t % 17}" for t in range(120)]
    (folder / "a=b.txt").write_text("\n".join(rows))
    (folder / "b.txt").write_text("\n".join(f"{row[:-1]}{k * k % 7}" for k, row in enumerate(rows)))
    run("transfer a=b.txt other=b.txt --missing a=b.txt=0 --method linear -o out.nc")
    result = xr.load_dataset("out.nc")
    assert result.target.values[1] == "other"
    # The first series is 0 at every 17th step, and each such value takes two steps with it.
    assert result.n_samples == sum(t % 17 not in (0, 16) for t in range(119))


def test_table_flags_settle_an_ambiguous_file(run, refused, folder):
    rows = [f"01/{t % 12 + 1:02}/{1950 + t // 12};{t * t % 17},5" for t in range(120)]
    (folder / "t.csv").write_text("\n".join(["date;höhe", *rows]), encoding="cp1250")
    run("transfer t.csv planted.nc --dayfirst --decimal , --encoding cp1250 --table 1 -o out.nc")
    result = xr.load_dataset("out.nc")
    assert (result.target.values[0], result.xret_step) == ("höhe", "1 month")
    assert "--table applies to text tables" in refused("transfer planted.nc --table 1 -o no.nc")


def test_overlap_chooses_a_copy(run, refused, planted):
    planted.isel(time=slice(601)).to_netcdf("a.nc")
    later = planted.isel(time=slice(600, None)).copy(deep=True)
    later["index"][0] = 9
    later.to_netcdf("b.nc")
    assert "--overlap mean, --overlap first or --overlap last." in refused(
        "transfer a.nc b.nc -o out.nc"
    )
    run("transfer a.nc b.nc --overlap first -o out.nc")
    check(planted.ret.transfer())


def test_history_ends_with_the_command(run):
    run("transfer coupled.csv --where 'x>0' -o out.nc")
    history = xr.load_dataset("out.nc").history
    assert history.endswith("xret transfer coupled.csv --where 'x>0' -o out.nc")


def test_seasonal_cycle_is_pointed_out_once(run):
    err = run("transfer coupled.csv unrelated.data -o out.nc").err
    assert re.findall(r"Warning: .* of (\w+) \(\d+%\)\..*--anomalies", err) == ["unrelated"]
    assert "-99.99" in err
    assert "Warning" not in run("transfer coupled.csv unrelated.data --anomalies -o b.nc").err
    assert "Warning" not in run("transfer coupled.csv unrelated.data --variables x,y -o c.nc").err


def test_library_warnings_name_flags_and_no_source_line(run, planted):
    planted.field.attrs["cell_methods"] = "time: mean"
    planted.to_netcdf("means.nc")
    (line,) = run("transfer means.nc -o out.nc").err.splitlines()
    assert line.startswith("Warning: ")
    assert "--observed means" in line
    assert run("transfer means.nc --scheme forward -o b.nc").err == ""

"""A mistake gives one message, a status other than 0, and no change on disk."""

import pytest

from xret.cli import inputs
from xret.cli.console import as_flags


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("transfer absent.nc", "no file 'absent.nc'"),
        ("transfer 'absent*.nc'", "No file matches"),
        ("transfer unrelated.data", "Add another file"),
        ("transfer planted.nc --variables index,feild", "Did you mean 'field'?"),
        ("transfer planted.nc --method linear --drift 3", "--method linear means --drift 1"),
        ("transfer planted.nc --method csm", "as --model FILE.toml. Without"),
        ("transfer planted.nc --stride 3", "Give --window too"),
        ("transfer planted.nc --standardize", "belong to --anomalies"),
        ("transfer planted.nc --start 2050", "runs from 1901-01-01 to 2000-12-01"),
        ("transfer planted.nc --region 50,60,0,10", "No cell of 'field'"),
        ("transfer coupled.csv --region 50,60,0,10", "latitude and longitude"),
        ("transfer planted.nc --index land=20,20,150,150", "missing throughout"),
        ("transfer planted.nc --index lat=0,10,150,170", "'lat' is taken"),
        ("transfer planted.nc --index a=sst:0,10,150,170", "'sst' is not among"),
        ("transfer planted.nc --sel lat=9", "no value 9. It has 10.0, 0.0"),
        ("transfer planted.nc --sel time=1950-01", "--start and --end"),
        ("transfer planted.nc --where 'index>99'", "holds at no step"),
        ("transfer planted.nc --table coupled.csv=1", "not among the inputs"),
        ("transfer planted.nc --workers 2 --scheduler tcp://127.0.0.1:1", "Leave out --workers"),
        ("transfer coupled.csv --drift '1,__import__(\"os\")'", "not a known function"),
        ("budget planted.nc --sources index", "--sources does not apply"),
        ("fit planted.nc --trim 0.1", "--trim does not apply"),
    ],
)
def test_mistakes_about_the_data(refused, line, message):
    assert message in refused(f"{line} -o out.nc")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lags one", "such as 0,1,3"),
        ("--region 1,2,3", "south,north,west,east"),
        ("--region -5S,5N,0,10", "south,north,west,east"),
        ("--region 170W,120W,5S,5N", "south,north,west,east"),
        ("--region 5,-5,0,10", "southern one first"),
        ("--where J", "a season"),
        ("--where 13", "a season"),
        ("--variables ''", "commas between"),
        ("--conditional spline:0", "n of Spline must be"),
        ("--model absent.toml", "absent.toml"),
        ("--model lorenz63:q=1", "no parameter 'q'"),
        ("--bounds 3 --bounds x=2", "once for all"),
        ("--anomalis", "--anomalies"),
    ],
)
def test_mistakes_of_spelling(refused, flags, message):
    assert message in refused(f"transfer coupled.csv {flags} -o out.nc", status=2)


@pytest.mark.parametrize(("size", "message"), [(0, "empty"), (20_000, "truncated")])
def test_damaged_input(refused, folder, size, message):
    (folder / "bad.nc").write_bytes((folder / "planted.nc").read_bytes()[:size])
    assert message in refused("transfer bad.nc -o out.nc")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o planted.nc", "--overwrite"),
        ("-o coupled.csv --overwrite", "never overwritten"),
        ("--model coupled.toml -o coupled.toml --overwrite", "never overwritten"),
        ("--index a=planted.nc:0,0,0,360 -o planted.nc --overwrite", "never overwritten"),
        ("-o absent/out.nc", "no folder"),
        ("-o .", "a folder"),
        ("-o out.zarr", "NetCDF"),
        ("-o out.nc -o coupled.csv --overwrite", "never overwritten"),
        ("-o out.nc -o absent/out.png", "no folder"),
        ("-o out.nc --kind network", "Name one too"),
        ("-o out.nc --strongest", "--lags"),
    ],
)
def test_output_is_checked_before_any_input_is_opened(refused, monkeypatch, flags, message):
    monkeypatch.delattr(inputs.Inputs, "open")
    assert message in refused(f"transfer coupled.csv {flags}")


def test_overwrite_replaces_a_result_but_a_result_is_no_input(run, refused, folder):
    (folder / "out.nc").write_text("old")
    run("transfer coupled.csv -o out.nc --overwrite")
    assert "xret plot" in refused("transfer out.nc -o again.nc")


def test_rewording_spares_what_the_user_typed():
    message = "There is no file dt=5.nc or 'dim=x'. Give dt=, errors=False or bins=3."
    assert (
        as_flags(message, {"--dt", "--dim", "--no-errors"}, ["dt=5.nc"])
        == "There is no file dt=5.nc or 'dim=x'. Give --dt, --no-errors or bins=3."
    )

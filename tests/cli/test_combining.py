import numpy as np
import pandas as pd
import xarray as xr


def test_from_a_file_to_a_regional_mean_and_its_change(run, refused, folder):
    for name, period in {"early": "--end 1950", "late": "--start 1951"}.items():
        run(f"transfer planted.nc --method linear --replicates {period} -o {name}.nc")
    printed = run("mean late.nc --region 0,90,0,360 -o mean.csv -o mean.nc").out
    assert "Mean transfer" in printed
    assert "effect" in printed
    late, early = xr.load_dataset("late.nc"), xr.load_dataset("early.nc")
    north = late.transfer.sel(source="index", target="field").where(late.lat >= 0)
    expected = north.weighted(np.cos(np.radians(late.lat))).mean()
    np.testing.assert_allclose(pd.read_csv("mean.csv").transfer[0], expected, rtol=1e-6)

    assert "the two transfers differ" in run("compare late.nc early.nc -o d.nc -o d.png").out
    np.testing.assert_allclose(xr.load_dataset("d.nc").transfer, late.transfer - early.transfer)
    assert (folder / "d.png").stat().st_size

    assert "leave out --paired" in refused("compare late.nc early.nc --paired -o paired.nc")
    assert "no cells" in refused("mean mean.nc -o again.csv")
    assert "input" in refused("mean late.nc -o late.nc --overwrite")
    late.drop_dims("replicate").to_netcdf("bare.nc")
    assert "with --replicates" in refused("mean bare.nc -o bare.csv")
    (late - early).assign_attrs(late.attrs).to_netcdf("less.nc")
    assert "'xret compare'" in refused("plot less.nc -o less.png")

"""The estimators, on plain arrays. Private: nothing here imports xarray or dask."""

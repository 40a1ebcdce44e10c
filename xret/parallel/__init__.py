"""dask: blocks of whole series, and the estimators run on them."""

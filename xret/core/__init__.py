"""The estimators. Private: nothing here imports xarray or dask.

The formulas are written for one cell, with centred and scaled variables and one step as the unit of
time. `engine` runs them on all the cells. Start at `table.py`, or at docs/developing.md.
"""

"""Rows of a dimension, in the form that is quickest to select."""

import numpy as np


def as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Turn a run of positions into a slice, which files read faster and which keeps dask simple."""
    steps = np.diff(rows)
    if len(rows) and (steps == 1).all():
        return slice(int(rows[0]), int(rows[-1]) + 1)
    if len(rows) and (steps == -1).all():
        return slice(int(rows[0]), int(rows[-1]) - 1 if rows[-1] else None, -1)
    return rows

"""The mean and the spread of series that have gaps."""

import numpy as np


def centred(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each series along the last axis less its mean, then that mean, then its standard deviation.

    A series that is missing throughout raises no warning, and a constant one comes out as zeros.

    >>> [part.tolist() for part in centred(np.array([1, np.nan, 5]))]
    [[-2.0, nan, 2.0], [3.0], [2.0]]
    """
    count = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True), 1)
    least = np.fmin.reduce(values, axis=-1, keepdims=True)
    mean = least + np.nansum(values - least, axis=-1, keepdims=True) / count
    anomaly = values - mean
    return anomaly, mean, np.sqrt(np.nansum(anomaly**2, axis=-1, keepdims=True) / count)

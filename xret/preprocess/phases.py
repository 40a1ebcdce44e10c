"""Series with the spectrum of a real one, and random phases.

Arrays are ``(cell, step)``, on evenly spaced steps, with NaN where a value is missing.
"""

from collections.abc import Sequence

import numpy as np

from xret.preprocess.moments import centred

#: A series of fewer steps has no phase to change.
FEWEST_STEPS = 4
#: With less than this share of its steps, a series' spectrum would be mostly made up.
LEAST_SHARE = 0.5


class Phases:
    """The Fourier transform of each cell, between its first and its last value.

    ``generator`` gives the noise that bridges the gaps. A cell with too few values gives NaN.
    """

    def __init__(self, series: np.ndarray, *, generator: np.random.Generator) -> None:
        self._valid = valid = ~np.isnan(series)
        anomaly, self._mean, self._scale = centred(series)
        first, stop = valid.argmax(axis=1), valid.shape[1] - valid[:, ::-1].argmax(axis=1)
        enough = valid.sum(axis=1) >= np.maximum(FEWEST_STEPS, LEAST_SHARE * (stop - first))
        noise = generator.standard_normal(valid.shape[1])
        self._transforms = []
        for start, end in np.unique(np.column_stack([first, stop])[enough], axis=0):
            cells = np.flatnonzero(enough & (first == start) & (stop == end))
            whole = _bridged(anomaly[cells, start:end], self._scale[cells, 0], noise[start:end])
            self._transforms.append((cells, start, end, np.fft.rfft(whole)))

    def draw(self, generators: Sequence[np.random.Generator]) -> np.ndarray:
        """One surrogate for each generator, as ``(cell, surrogate, step)``.

        All cells are turned by the same angles, which keeps their correlations with each other.
        """
        count, steps = self._valid.shape
        turns = np.exp(2j * np.pi * np.array([each.random(steps // 2 + 1) for each in generators]))
        out = np.full((count, len(generators), steps), np.nan)
        for cells, start, end, transform in self._transforms:
            turn = turns[:, : transform.shape[1]].copy()
            if (end - start) % 2 == 0:  # the fastest wave has a sign, but no phase
                turn[:, -1] = np.where(turn[:, -1].real < 0, -1, 1)
            turn[:, 0] = 0
            out[cells, :, start:end] = np.fft.irfft(transform[:, None] * turn, end - start)
        # Without gaps this changes nothing: the spectrum has fixed the variance already.
        anomaly, _, scale = centred(np.where(self._valid[:, None], out, np.nan))
        return self._mean[:, None] + anomaly * self._scale[:, None] / np.where(scale > 0, scale, 1)


def _bridged(anomaly: np.ndarray, scale: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Fill each gap with red noise that has the series' variance and persistence, and meets it.

    Zeros would make the spectrum too white, and straight lines too red.
    """
    missing = np.isnan(anomaly)
    if not missing.any():
        return anomaly
    before, after = anomaly[:, :-1], anomaly[:, 1:]
    squares = np.nansum(before**2 + after**2, axis=1) / 2
    rho = np.nansum(before * after, axis=1) / np.where(squares > 0, squares, 1)
    rho = np.clip(rho, -0.9999, 0.9999)
    step = np.arange(anomaly.shape[1])
    following = np.minimum.accumulate(np.where(missing, step[-1], step)[:, ::-1], axis=1)[:, ::-1]
    filled = anomaly.copy()
    for t in np.flatnonzero(missing.any(axis=0)):
        cells = np.flatnonzero(missing[:, t])
        # The normal law of one step of red noise, given the step before and the next known one.
        near, far = rho[cells], rho[cells] ** (following[cells, t] - t)
        last, known = filled[cells, t - 1], anomaly[cells, following[cells, t]]
        both = 1 - (near * far) ** 2
        mean = (near * (1 - far**2) * last + far * (1 - near**2) * known) / both
        spread = scale[cells] * np.sqrt((1 - near**2) * (1 - far**2) / both)
        filled[cells, t] = mean + spread * noise[t]
    return filled

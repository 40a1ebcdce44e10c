"""Series that follow other variables as a real series does, and cannot drive them.

The real series y is fitted by least squares on its own past and on the others, x:

    y(t) = c + Σ a(k) y(t − k) + Σ b(k) x(t − k) + e(t),   with k ≥ 1 for y and k ≥ 0 for x.

A surrogate runs this equation on the real x with new noise e. No value of the real y enters it, and
no later value of x, so it knows nothing of the future of x that the past of x does not tell.
Arrays are ``(cell, step)``, on evenly spaced steps, with NaN where a value is missing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xret.preprocess.moments import centred

#: The past is summed up by its means over these spans of steps back. Short records use fewer.
_SPANS = (range(1, 2), range(2, 3), range(3, 5), range(5, 9), range(9, 17))
#: The steps that a surrogate runs before the record starts, and the most that it runs in a gap.
SPIN_UP = 200

_FEWEST_STEPS_PER_TERM = 3
_AMPLE_STEPS_PER_TERM = 10
_LARGEST_VARIANCE = 3  # of a surrogate, as a multiple of the real series'
_LONGEST_HOLD = 16
_DAMPED_ROOTS = (0.99, 0.97, 0.9, 0.8, 0.6, 0.3, 0.0)


def _terms(spans: Any, others: int) -> Any:
    return 1 + spans + others * (1 + spans)


def fewest_steps(others: int) -> int:
    """The shortest record that can be fitted."""
    return 1 + _FEWEST_STEPS_PER_TERM * _terms(1, others)


def _supported_spans(steps: np.ndarray, others: int) -> np.ndarray:
    """How many of the spans each cell's number of complete steps supports: at least one."""
    richer = np.arange(2, len(_SPANS) + 1)
    return 1 + (steps[:, None] >= _AMPLE_STEPS_PER_TERM * _terms(richer, others)).sum(axis=1)


class Driven:
    """The fitted equation of each cell. A cell with too few complete steps gives NaN."""

    def __init__(self, series: np.ndarray, *others: np.ndarray) -> None:
        real, self._mean, self._scale = _standardized(series)
        drivers = [_standardized(other)[0] for other in others]
        present = ~np.isnan(np.stack([real, *drivers])).any(axis=0)
        spans = _supported_spans(present.sum(axis=1), len(others))
        terms = _terms(spans, len(others))
        real, drivers = _held(real), [_held(x) for x in drivers]
        own = _past(real, spans)
        outer = np.hstack(
            [np.ones_like(own[:, :1]), *(x[:, None] for x in drivers)]
            + [_past(x, spans) for x in drivers]
        )
        usable = present & _earlier(present, 1, False)
        usable &= np.isfinite(own).all(axis=1) & np.isfinite(outer).all(axis=1)
        enough = usable.sum(axis=1) >= _FEWEST_STEPS_PER_TERM * terms
        self._cells, self._usable = np.flatnonzero(enough), usable[enough]
        # From here on, what is still missing is taken to be at its mean.
        real, own, outer = (np.nan_to_num(each[enough]) for each in (real, own, outer))
        weights = _regression(real, np.hstack([own, outer]), self._usable)
        # The weight of a span's mean is shared evenly among its steps.
        lengths = [len(span) for span in _SPANS]
        feedback = np.repeat(weights[:, : len(_SPANS)] / lengths, lengths, axis=1)
        self._settle(real, outer, feedback, terms[enough])

    def _settle(
        self, real: np.ndarray, outer: np.ndarray, feedback: np.ndarray, terms: np.ndarray
    ) -> None:
        """Fix the feedback a(k), the response to the other variables, and the noise.

        A series may be held in check only by what it does to the others, and a surrogate does
        nothing to them. Where it would grow or wander too far, the feedback is damped by degrees
        and the rest is fitted again. With no feedback left, the variance is the real one.
        """
        self._feedback = np.empty_like(feedback)
        self._response, self._noise = np.empty_like(real), np.empty_like(real)
        root, lags = _largest_root(feedback), np.arange(1, feedback.shape[1] + 1)
        todo = np.arange(len(real))
        for limit in (1 - 1 / real.shape[1], *_DAMPED_ROOTS):
            # Multiplying each a(k) by s^k multiplies every root of the recursion by s.
            damped = feedback[todo] * np.minimum(1, limit / root[todo, None]) ** lags
            series, usable, count = real[todo], self._usable[todo], self._usable[todo].sum(axis=1)
            left = series - sum(damped[:, [k - 1]] * _earlier(series, k, 0.0) for k in lags)
            weights = _regression(left, outer[todo], usable)
            forcing = (weights[:, None] @ outer[todo])[:, 0]
            # Residuals are smaller than the noise, by the share that the terms have taken up.
            noise = (left - forcing) * usable * np.sqrt(count / (count - terms[todo]))[:, None]
            response = _run(damped, _after_spin_up(forcing, weights[:, :1]))[:, SPIN_UP:]
            self._feedback[todo], self._response[todo], self._noise[todo] = damped, response, noise
            echo = _run(damped, np.eye(1, real.shape[1]).repeat(len(todo), axis=0))
            squares = (response**2 * usable + noise**2 * (echo**2).sum(axis=1)[:, None]).sum(axis=1)
            todo = todo[squares > _LARGEST_VARIANCE * count]
            if not todo.size:
                break

    def draw(self, generators: Sequence[np.random.Generator]) -> np.ndarray:
        """One surrogate for each generator, as ``(cell, surrogate, step)``.

        The noise is the residuals, drawn with replacement. All cells draw the same steps, so the
        noise keeps its pattern in space. A cell that lacks a drawn step draws among its own.
        """
        steps = self._noise.shape[1]
        shared, spare = np.stack([each.random((2, SPIN_UP + steps)) for each in generators], 1)
        drawn = (shared * steps).astype(int)
        out = np.full((len(self._mean), len(generators), steps), np.nan)
        for i, cell in enumerate(self._cells):
            noise, lacking = self._noise[i, drawn], ~self._usable[i, drawn]
            pool = self._noise[i, self._usable[i]]
            noise[lacking] = pool[(spare[lacking] * pool.size).astype(int)]
            out[cell] = self._response[i] + _run(self._feedback[[i]], noise[None])[0, :, SPIN_UP:]
        return self._mean[:, None] + self._scale[:, None] * out


def _standardized(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each series with mean 0 and variance 1, then its mean and its standard deviation."""
    anomaly, mean, scale = centred(values)
    return anomaly / np.where(scale > 0, scale, 1), mean, scale


def _earlier(values: np.ndarray, steps: int, before_the_start: float) -> np.ndarray:
    shifted = np.full_like(values, before_the_start)
    shifted[:, steps:] = values[:, :-steps]
    return shifted


def _held(values: np.ndarray) -> np.ndarray:
    """A missing value is the last known one, for a while. Interpolating tells the future."""
    step = np.arange(values.shape[1])
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, step), axis=1)
    return np.where(step - last <= _LONGEST_HOLD, np.take_along_axis(values, last, 1), np.nan)


def _past(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The mean over each span, as ``(cell, span, step)``. It is 0 beyond a cell's ``spans``."""
    means = [sum(_earlier(values, k, np.nan) for k in span) / len(span) for span in _SPANS]
    wanted = np.arange(len(_SPANS)) < spans[:, None]
    return np.where(wanted[:, :, None], np.stack(means, axis=1), 0)


def _regression(target: np.ndarray, terms: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The least-squares weights of ``(cell, term, step)``. Terms that are alike share theirs."""
    terms = terms * usable[:, None]
    inverse = np.linalg.pinv(terms @ terms.mT, rcond=1e-12, hermitian=True)
    return (inverse @ (terms @ target[:, :, None]))[:, :, 0]


def _largest_root(feedback: np.ndarray) -> np.ndarray:
    """The factor by which the recursion's slowest mode changes in a step, kept above zero."""
    cells, lags = feedback.shape
    companion = np.tile(np.eye(lags, k=-1), (cells, 1, 1))
    companion[:, 0] = feedback
    return np.abs(np.linalg.eigvals(companion)).max(axis=1, initial=1e-9)


def _after_spin_up(forcing: np.ndarray, constant: np.ndarray) -> np.ndarray:
    return np.hstack([constant.repeat(SPIN_UP, axis=1), forcing])


def _run(feedback: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """Solve y(t) = Σ a(k) y(t − k) + forcing(t) from rest, in each cell."""
    from scipy.signal import lfilter

    out = np.empty_like(forcing)
    for cell, weights in enumerate(feedback):
        out[cell] = lfilter([1.0], [1.0, *-weights], forcing[cell])
    return out

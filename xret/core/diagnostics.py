"""Checks of the method's assumptions, for the flags of doubtful estimates."""

import numpy as np

from xret.core import flags
from xret.core.columns import ONE, Column, times
from xret.core.flags import Flag
from xret.core.plan import Plan
from xret.core.samples import Pending, Samples
from xret.core.terms import Array


def sample_flag(samples: Samples, plan: Plan) -> Array:
    """(cell,): too few samples, or too few that matter, for a sound estimate."""
    short = samples.counts[0] < flags.SOUND_PER_TERM * plan.largest_basis
    return (short | _spiky(samples, samples.kurtosis.max(axis=0))) * Flag.ILL_DETERMINED


def residual_flag(samples: Samples, plan: Plan, tendency: Column, residual: Column) -> Pending:
    """(cell,): residuals that remember the last step, or that a few outliers dominate."""
    square = times(residual, residual)
    size = samples.mean([tendency], [tendency], jackknife=False)
    moments = samples.mean([square], [ONE, square], jackknife=False)
    lagged = samples.mean([residual], [samples.atoms.previous(residual)], jackknife=False)

    def result() -> Array:
        second, fourth = moments()[0, :, 0]
        flag = _spiky(samples, fourth / second**2) * Flag.ILL_DETERMINED
        if plan.serial:
            expected = 0.25 if plan.scheme == "averaged" else 0.0
            chance = flags.CHANCE_CORRELATION / np.sqrt(samples.counts[0])
            excess = np.abs(lagged()[0, 0, 0] / second - expected)
            flag |= (excess > np.maximum(flags.SOUND_CORRELATION, chance)) * Flag.CORRELATED_NOISE
        return flag * (second > flags.EXACT_FIT * size()[0, 0, 0])

    return result


def negative_flag(samples: Samples, diffusivity: Column) -> Pending:
    share = samples.mean([samples.atoms.negative(diffusivity)], [ONE], jackknife=False)
    return lambda: (share()[0, 0, 0] > flags.NEGATIVE_SHARE) * Flag.NEGATIVE_DIFFUSIVITY


def _spiky(samples: Samples, kurtosis: Array) -> Array:
    return kurtosis > np.maximum(samples.counts[0] / flags.SOUND_EVENTS, flags.ORDINARY_KURTOSIS)

"""Why an estimate is missing or doubtful, and the thresholds that decide it."""

from enum import IntFlag
from typing import Any


class Flag(IntFlag):
    """Bits of a result's `flag`. Result files hold the numbers, so they never change."""

    NO_DATA = 1
    TOO_FEW_SAMPLES = 2
    CONSTANT = 4
    COLLINEAR = 8
    NEGATIVE_DIFFUSIVITY = 16
    ILL_DETERMINED = 32
    WEAK_INSTRUMENTS = 64
    UNDEFINED_TERM = 128
    UNRESOLVED_DENSITY = 256
    CORRELATED_NOISE = 512
    TRENDING = 1024
    NO_LOGARITHM = 2048
    MISSING_PAST = 4096
    INTERPOLATED = 8192
    NO_CONVERGENCE = 16384


#: With these alone an estimate stands. With any other bit it is NaN.
DOUBTS = (
    Flag.NEGATIVE_DIFFUSIVITY
    | Flag.ILL_DETERMINED
    | Flag.WEAK_INSTRUMENTS
    | Flag.CORRELATED_NOISE
    | Flag.TRENDING
    | Flag.MISSING_PAST
    | Flag.INTERPOLATED
)
FATAL = ~DOUBTS

#: Flags, each with the condition that raises it: one truth for all targets, or one for each.
Checks = list[tuple[Flag, Any]]

#: Samples for each function of the largest basis: the least for an estimate, and for a sound one.
FEWEST_PER_TERM = 2
SOUND_PER_TERM = 5

#: A pivot is the share of a term's mean square that the terms before it leave unexplained. A
#: float32 copy of a variable in other units leaves about 1e-11, and rounding then decides the fit.
COLLINEAR_PIVOT = 1e-10
SOUND_PIVOT = 1e-6

#: A diffusivity is doubtful if it is negative at over this share of the samples. A fitted one often
#: dips below zero by chance, so it counts only where it is below by so many standard errors.
NEGATIVE_SHARE = 0.01
CHANCE_NEGATIVE = 2.0

#: With `memory`, a sample with no value in so many steps before it starts afresh, and lets a little
#: of a false link through. That is doubtful once their number, squared, is this share of them all.
SHORTEST_PAST = 4
SOUND_FRESH_STARTS = 0.25

#: A variable trends strongly if a straight line in time explains over this share of its variance.
STRONG_TREND = 0.5

#: The target's Fisher information in the conditional basis, 1 for a Gaussian, is the factor by
#: which the variance of a mean slope exceeds that of a straight line's.
SOUND_INFORMATION = 100.0

#: A variable's variance rests on about N/kurtosis of its samples: a few events in a record that is
#: otherwise still, as at the edge of the sea ice, cannot support a regression. Below this kurtosis
#: the length of the record is what counts.
SOUND_EVENTS = 10.0
ORDINARY_KURTOSIS = 10.0

#: The lag-1 correlation of the residuals is doubtful past this, and past so many standard errors.
#: A short record passes the first by chance, and one cell in 16,000 the second.
SOUND_CORRELATION = 0.3
CHANCE_CORRELATION = 4.0

#: With `observed`, a rate is resolved if successive values correlate at this, and at so many
#: standard errors. That is a damping of 2.3 a step for snapshots, and of 6 for means.
RESOLVED_MEMORY = 0.1
CHANCE_MEMORY = 2.0

#: The continuous model is doubtful if a free regression on the past leaves this share less of a
#: variable unexplained, and less than chance would.
SOUND_MISFIT = 0.05

#: A residual with less than this share of the response's mean square is rounding error.
EXACT_FIT = 1e-20

#: The usual rule of thumb for the F statistic of an instrument.
STRONG_INSTRUMENT = 10.0

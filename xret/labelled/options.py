"""The verbs' options. `resolving` checks them, and fills in their defaults."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xret.core.bases import Conditional

Names = Hashable | Sequence[Hashable]


@dataclass(frozen=True)
class Options:
    """None means "not given", which lets a contradiction be told from a default."""

    robust: bool = False
    observed: str | Mapping[Hashable, str] | None = None
    sources: Names | None = None
    targets: Names | None = None
    groups: Mapping[Hashable, Names] | None = None
    components: Hashable | None = None
    dim: Hashable | None = None
    over: Names | None = None
    where: Any = None
    window: int | None = None
    stride: int | None = None
    taper: str | None = None
    lags: Sequence[int] | None = None
    dt: float | None = None
    per: str | None = None
    method: str | None = None
    model: Any = None
    drift: int | str | Sequence[str] | None = None
    diffusion: int | str | Sequence[str] | None = None
    conditional: Conditional | None = None
    memory: int | str | None = None
    debias: bool | None = None
    trim: float = 0
    select: str | None = None
    scheme: str | None = None
    errors: bool = True
    replicates: bool = False
    at: Any = None
    density: str | None = None
    bins: Any = None
    bounds: Any = None


#: The part of the docstring that the four verbs share.
OPTIONS = """
Other Parameters
----------------
robust : bool, default False
    The choice for observations and model output. It makes the defaults ``memory="auto"``,
    ``debias=True``, ``drift="auto"`` and ``diffusion="auto"``.
observed : {"means", "snapshots"} or dict of those by variable, optional
    For ``transfer``: how the data were made. The sizes then come from equations in continuous time,
    and do not depend on the step. It implies ``robust=True``, and accepts uneven times, with NaN
    where a variable was not observed. Beside means, a snapshot is from the end of their step.
sources, targets : name or list, default all
    The links to report. The other variables stay in the equations. Only targets are fitted.
groups : dict, optional
    Variables that are one source and one target, as in ``{"pacific": ["pc1", "pc2"]}``.
components : name, optional
    A dimension, such as ``"mode"``. Each variable that has it is a group of its slices.
dim : name, optional
    The axis of evolution, if it is not found by its CF attributes, type or name.
over : name or list, default ``dim``
    The dimensions that hold the samples. ``["time", "member"]`` pools members, and ``"member"``
    gives one estimate for each step of an ensemble.
where : str, list of int or boolean DataArray, optional
    Keeps the steps that start in a season ("DJF", "JJAS"), in a list of months, or where a mask is
    True. "season" and "month" give each in turn, along a dimension of that name.
window, stride : int, optional
    Sliding windows of this many steps, this many steps apart, labelled by their centres.
taper : {"hann"}, optional
    Weights the steps of each window towards its centre.
lags : list of int, optional
    These shifted copies of every variable join the state, and the sources gain ``lag``.
dt : float, optional
    The step, whatever the axis says.
per : {"second", "minute", "hour", "day", "month", "year"}, default the step's own unit
    The rates' unit of time.
method : {"mf", "csm", "linear", "an"}, default "mf", or "csm" with a model
    Fit the equations and apply CSM; CSM on known equations; Liang's linear estimator; or
    integrals over a density.
model : xret.Model, optional
    The known equations.
drift, diffusion : int, "additive", "auto" or list of str, default 2
    A total polynomial degree; each variable and its square; the richest basis that the record
    supports; or separable terms such as ``["1", "exp(-x**2)"]``.
conditional : int, "auto", xret.Spline or xret.Fourier, default 4
    The basis of the conditional means.
memory : int or "auto", optional
    The steps of the past to allow for, so that a series which follows the target does not pass for
    its driver. "auto" is 16, and fewer on a short record.
debias : bool, default False
    Remove the bias of a short record.
trim : float, default 0
    The fraction of the target's extremes, at each end, left out of the last average.
select : {"aic", "bic"}, optional
    Choose the terms stepwise. Errors and p-values still come from all of them.
scheme : {"forward", "trapezoid", "averaged", "exponential"}, default "forward"
    "trapezoid" suits snapshots of a continuous system, and "averaged" means over each step.
    "exponential" is exact on snapshots, for the linear method.
errors : bool, default True
    False leaves out the standard errors and p-values, and their cost.
replicates : bool, default False
    Keep what ``mean`` and ``compare`` need for valid errors, along a dimension ``replicate``.
density, bins, bounds : optional
    For ``method="an"``: "samples" or "exact", and the grid's cells and limits on each axis.

Raises
------
xret.XretError
    At the call, for a mistake that the metadata show. A cell that cannot be estimated is NaN,
    with the cause in ``flag``.
"""

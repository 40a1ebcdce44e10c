"""The part of the docstring that the four verbs share."""

OPTIONS = """
Other Parameters
----------------
sources, targets : name or list, default all
    The links to report. The other variables stay in the equations. Only targets are fitted.
dim : name, optional
    The axis of evolution, if it is not found by its CF attributes, type or name.
over : name or list, default ``dim``
    The dimensions that hold the samples. ``["time", "member"]`` pools members, and ``"member"``
    gives one estimate for each step of an ensemble.
where : boolean DataArray, optional
    Keeps the steps that start where it is True.
window, stride : int, optional
    Sliding windows of this many steps, this many steps apart, labelled by their centres.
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
drift, diffusion : int or list of str, default 2
    A total polynomial degree, or separable terms such as ``["1", "exp(-x**2)"]``.
conditional : int, "auto", xret.Spline or xret.Fourier, default 4
    The basis of the conditional means.
trim : float, default 0
    The fraction of the target's extremes, at each end, left out of the last average.
select : {"aic", "bic"}, optional
    Choose the terms stepwise. Errors and p-values still come from all of them.
scheme : {"forward", "trapezoid", "averaged"}, default "forward"
    "trapezoid" suits snapshots of a continuous system, and "averaged" means over each step.
errors : bool, default True
    False leaves out the standard errors and p-values, and their cost.
density, bins, bounds : optional
    For ``method="an"``: "samples" or "exact", and the grid's cells and limits on each axis.

Raises
------
xret.XretError
    At the call, for a mistake that the metadata show. A cell that cannot be estimated is NaN,
    with the cause in ``flag``.
"""

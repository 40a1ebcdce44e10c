"""The ``.ret`` accessor: the verbs and their documentation.

Everything else is imported on first use, which keeps ``import xret`` cheap.
"""

import inspect
from collections.abc import Callable, Hashable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import xarray as xr

from xret.labelled.options import OPTIONS, Names, Options

if TYPE_CHECKING:
    import pandas as pd

    from xret.plot import Plotter
    from xret.series.record import Record

_Verb = TypeVar("_Verb", bound=Callable[..., xr.Dataset])


def _with_options(verb: _Verb) -> _Verb:
    """Show the shared options in a verb's signature and docstring."""
    signature = inspect.signature(verb)
    shared = [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=parameter.empty)
        for name, parameter in inspect.signature(Options).parameters.items()
        if name != "at" or verb.__name__ == "specific"
    ]
    own = list(signature.parameters.values())[:-1]
    verb.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    summary, heading, examples = inspect.cleandoc(verb.__doc__ or "").partition("\nExamples\n")
    verb.__doc__ = f"{summary.rstrip()}\n{OPTIONS}{heading}{examples}"
    return verb


def _run(ds: xr.Dataset, verb: str, variables: Names | None, options: dict[str, Any]) -> xr.Dataset:
    from xret.labelled import verbs

    return verbs.run(ds, verb, variables, options)


@xr.register_dataset_accessor("ret")
class DatasetAccessor:
    """Rates of entropy transfer between a Dataset's variables.

    Each variable is one component of the state, and they broadcast against each other: an index
    with a field is one small system in each grid cell. Results are lazy if any input is.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _record(self, dim: Hashable | None) -> "Record":
        from xret.series.record import Record

        return Record.of(self._ds, dim)

    @_with_options
    def transfer(self, variables: Names | None = None, **options: Any) -> xr.Dataset:
        """The information that each source transfers to each target, in nats per unit of time.

        A positive transfer means that the source widens the target's spread, and a negative one
        that it narrows it. On observations and model output, give ``robust=True`` to learn which
        links exist, or ``observed="means"`` to learn also how large they are.

        Each target has an equation, fitted or known. Its drift is the predictable part of the
        target's change, and its diffusivity is the strength of the noise. Both are sums of terms
        θ·a(target)·b(source)·c(others). With m the mean given the target, the transfer is the sum
        of θ·mean(a·m[c]·m[b]′) over the drift and of ½θ·mean(a·m[c]·m[b]″) over the diffusivity:
        eq. 37 of Pires, Docquier and Vannitsem, Physica D 458 (2024) 133988.

        Parameters
        ----------
        variables : list, default every numeric data variable along ``dim``
            The variables under study, which together are called the state.

        Returns
        -------
        xarray.Dataset
            ``transfer``, ``transfer_drift``, ``transfer_noise``, ``normalized``, ``stderr``,
            ``normalized_stderr``, ``pvalue`` and ``pvalue_noise`` on (source, target); ``synergy``
            and ``flag`` on target; and ``n_samples``. ``effect``, with ``effect_stderr``, says
            whether the source raises or lowers the target: it is the mean slope of the drift, in
            standard deviations of each. With ``robust`` or ``memory`` there are also
            ``noise_correlation`` and ``pvalue_correlation``. Without them, a small
            ``pvalue_memory`` says that the target needs ``robust=True``.

        Examples
        --------
        Here y drives x, by exactly 1/9 in theory, and x does not drive y.

        >>> import xret
        >>> model = xret.Model({"x": "-x + 0.5*y", "y": "-y"}, {"x": "1", "y": "1"})
        >>> result = model.simulate(2000, 0.05, members=50, seed=0).ret.transfer(
        ...     over=["time", "member"]
        ... )
        >>> print(f"{result.transfer.sel(source='y', target='x'):.1f}")
        0.1
        >>> bool(result.pvalue.sel(source="y", target="x") < 0.001)
        True
        """
        return _run(self._ds, "transfer", variables, options)

    @_with_options
    def budget(self, variables: Names | None = None, **options: Any) -> xr.Dataset:
        """All that widens or narrows each target's spread: the terms of its entropy budget.

        The target acts on itself through ``self_drift``, ``self_additive`` and
        ``self_multiplicative``. The sources act one by one through ``single_drift`` and
        ``single_noise``, and together through ``synergy_drift`` and ``synergy_noise``; ``joint`` is
        the sum of those four. All seven add up to ``entropy_rate`` (eq. 73), which is near 0 for a
        stationary series. Each has a standard error.

        Examples
        --------
        >>> import xret
        >>> model = xret.models.lorenz63()
        >>> budget = model.simulate(2000, 0.02, seed=0).ret.budget(model=model)
        >>> budget.self_drift.values.round(2)
        array([-10.  ,  -1.  ,  -2.67])
        """
        return _run(self._ds, "budget", variables, options)

    @_with_options
    def specific(self, variables: Names | None = None, **options: Any) -> xr.Dataset:
        """At which values of the target each transfer happens, as a curve over those values.

        The curves (eq. 31) lie along ``point``, and ``state`` holds the target's value there.
        Their mean over the samples is the transfer. ``at`` gives the target's values, as a list
        or as a dict of lists by target; the default is 100 evenly spaced quantiles. A curve is NaN
        beyond the values that the target took.

        Examples
        --------
        >>> import xret
        >>> model = xret.models.lorenz63()
        >>> run = model.simulate(2000, 0.02, seed=0)
        >>> run.ret.specific(model=model, targets="x2", at=[-1, 0, 1]).transfer.shape
        (3, 1, 3)
        """
        return _run(self._ds, "specific", variables, options)

    @_with_options
    def fit(self, variables: Names | None = None, **options: Any) -> xr.Dataset:
        """The equation that is fitted to each target, as a coefficient for each term.

        ``drift`` is the predictable part of the target's change, and ``diffusivity`` the strength
        of its noise (eqs. B.1, B.2). Both are in the data's own units, and come with standard
        errors and the variance that they explain.

        Examples
        --------
        >>> import xret
        >>> run = xret.models.lorenz63().simulate(2000, 0.005, seed=0)
        >>> fit = run.ret.fit(scheme="trapezoid")
        >>> round(float(fit.drift.sel(target="x1", drift_term="x1")))
        -10
        """
        return _run(self._ds, "fit", variables, options)

    def anomalies(
        self,
        detrend: int = 1,
        standardize: bool = False,
        *,
        cycle: bool = True,
        dim: Hashable | None = None,
    ) -> xr.Dataset:
        """Remove the seasonal and daily cycles and the trend, which would look like links.

        They are fitted together in each cell. Monthly data lose a mean for each calendar month,
        and shorter steps lose six annual harmonics for each time of day. A cell whose season is too
        sharp for those, as a monsoon or sea ice is, gets a finer cycle, and an anomaly of exactly 0
        on the days of the year that never vary.

        Parameters
        ----------
        detrend : int, default 1
            The degree of the polynomial trend. 0 keeps the trend.
        standardize : bool, default False
            Also divide by the standard deviation for the time of year and of day.
        cycle : bool, default True
            False keeps the cycles, and removes only the mean and the trend. That suits indices
            that are anomalies already. ``standardize`` then divides by one number for each cell.
        dim : name, optional
            The time axis, if it is not found by its CF attributes, type or name.

        Returns
        -------
        xarray.Dataset
            The same variables, lazy if they were.

        Examples
        --------
        >>> import xret
        >>> ds = xret.tutorial.open_dataset("planted").ret.anomalies(standardize=True)
        >>> round(float(ds["index"].std()), 2)
        1.0
        """
        from xret.preprocess.anomalies import anomalies

        return anomalies(self._record(dim), detrend, standardize, cycle)

    def bin(self, step: float | str, *, dim: Hashable | None = None) -> xr.Dataset:
        """Average uneven or finer times over regular steps. An empty step is NaN.

        Parameters
        ----------
        step : str or number
            ``"month"`` or another unit from ``"second"`` to ``"year"``, a multiple such as
            ``"10 days"``, or a number in the axis's own unit.
        dim : name, optional
            The time axis, if it is not found by its CF attributes, type or name.

        Returns
        -------
        xarray.Dataset
            The series, lazy if they were. Each step is stamped with its lowest date or number.

        Examples
        --------
        >>> ds = xr.Dataset({"x": ("time", [1, 3, 8])}, {"time": [0.2, 0.7, 2.5]})
        >>> ds.ret.bin(1).x.values
        array([ 2., nan,  8.])
        """
        from xret.preprocess.binning import bin_times

        return bin_times(self._ds, step, dim)

    def gaussianize(self, *, dim: Hashable | None = None, over: Names | None = None) -> xr.Dataset:
        """Replace each value by the normal score of its rank, in each cell.

        This tames skewed data and outliers, and leaves the true total transfer as it is. Values
        that are equal share a score.

        Parameters
        ----------
        dim : name, optional
            The time axis, if it is not found by its CF attributes, type or name.
        over : name or list, default ``dim``
            The dimensions to rank along, such as ``["time", "member"]``.

        Returns
        -------
        xarray.Dataset
            The same variables, lazy if they were.
        """
        from xret.preprocess.gaussianize import gaussianize

        return gaussianize(self._record(dim), over)

    def surrogates(
        self,
        name: Hashable,
        n: int,
        kind: str = "driven",
        seed: int | None = None,
        *,
        dim: Hashable | None = None,
    ) -> xr.Dataset:
        """Replace one variable by made-up series like it, to see what chance alone would give.

        Parameters
        ----------
        name : name
            The variable to replace.
        n : int
            The number of made-up series.
        kind : {"driven", "phase"}, default "driven"
            ``"driven"`` surrogates follow the other variables as the real series does, but cannot
            drive them, so every link found from them is false. ``"phase"`` surrogates keep the
            series' spectrum and are unrelated to the other variables.
        seed : int, optional
            The same seed gives the same surrogates, whatever the chunks.
        dim : name, optional
            The time axis, if it is not found by its CF attributes, type or name.

        Returns
        -------
        xarray.Dataset
            The same variables, with ``name`` along a new dimension ``surrogate``.
        """
        from xret.preprocess.surrogates import surrogates

        return surrogates(self._record(dim), name, n, kind, seed)

    def significant(
        self, alpha: float = 0.05, fdr: bool = True, test: str | None = None
    ) -> xr.DataArray:
        """Which links of a result are significant.

        Parameters
        ----------
        alpha : float, default 0.05
            The level of the test.
        fdr : bool, default True
            Allow for the number of tests, by holding the false discovery rate to ``alpha``.
            The whole result is one family: all its links, lags, seasons, cells and windows.
            Benjamini and Hochberg's rule first finds the links that show anywhere, and then where
            each does. False tests each value by itself.
        test : {"drift", "transfer", "noise", "correlation"}, optional
            ``"drift"`` asks whether the source is in the target's drift (``pvalue``), and
            ``"transfer"`` also that the transfer's ``1 - alpha`` interval leaves out zero.
            ``"noise"`` asks whether it is in the target's diffusivity (``pvalue_noise``), and
            ``"correlation"`` whether the two share noise within a step (``pvalue_correlation``).
            The default is ``"transfer"`` for a result with ``observed`` on regular steps, and
            ``"drift"`` for any other.

        Returns
        -------
        xarray.DataArray
            True where the link passes. A missing p-value gives False, and is not counted.

        Examples
        --------
        >>> import xret
        >>> cell = xret.tutorial.open_dataset("planted").sel(lat=0, lon=220)
        >>> passed = cell.ret.transfer().ret.significant(test="transfer")
        >>> bool(passed.sel(source="index", target="field"))
        True
        """
        from xret.results.significance import significant

        return significant(self._ds, alpha, fdr, test)

    def strongest(self, dim: Hashable = "lag", *, by: Hashable | None = None) -> xr.Dataset:
        """Each link of a result at its strongest lag, with p-values that allow for the choice.

        The best of twelve lags often looks significant by chance. So each p-value p becomes
        1 − (1 − p)ⁿ, where n is the number of lags that the link has. The transfer and its
        standard error are those of the chosen lag, unchanged.

        Parameters
        ----------
        dim : name, default "lag"
            The dimension to choose along. It can also be another, such as ``"season"``.
        by : name, optional
            The variable that decides: the smallest value of a p-value, or the largest size of
            anything else. The default is ``"pvalue"``, which finds a link's true lag more often
            than ``"transfer"`` does. A result with no p-values uses ``"transfer"``.

        Returns
        -------
        xarray.Dataset
            The result without that dimension, and lazy if it was. A new variable of the
            dimension's name holds each link's choice, and is NaN where there is no estimate.

        Examples
        --------
        >>> import xret
        >>> cell = xret.tutorial.open_dataset("planted").sel(lat=0, lon=220)
        >>> cell["index"] = cell["index"].shift(time=-2)  # it now acts two steps later
        >>> best = cell.ret.transfer(method="linear", lags=range(6)).ret.strongest("lag")
        >>> int(best.lag.sel(source="index", target="field"))
        2
        """
        from xret.results.strongest import strongest

        return strongest(self._ds, dim, by)

    def mean(self, dim: Names, weights: str | xr.DataArray | None = "area") -> xr.Dataset:
        """The mean of each link over cells or members, with a valid error and p-value.

        xarray's own ``mean`` would average the errors and p-values too. This error comes from the
        jackknife's replicates, and so allows for the correlation between cells. The result must
        have been made with ``replicates=True``. Cells with no estimate are left out, as are those
        that ``where`` has masked.

        Parameters
        ----------
        dim : name or list
            The dimensions to average over, such as ``["lat", "lon"]``, or ``"lon"`` alone.
        weights : "area", None or xarray.DataArray, default "area"
            Without a latitude, ``"area"`` weighs all cells alike, as None does.

        Returns
        -------
        xarray.Dataset
            A result without those dimensions, and lazy if this one was. A small ``pvalue`` says
            that the source is in the target's drift, in some or all of the cells. ``flag`` has
            every doubt of the cells that were used.

        Examples
        --------
        >>> import xret
        >>> ds = xret.tutorial.open_dataset("planted")
        >>> result = ds.ret.transfer(method="linear", replicates=True)
        >>> result.ret.mean(["lat", "lon"]).ret.table()[["source", "target", "significant"]]
          source target  significant
        0  index  field         True
        1  field  index        False
        """
        from xret.results.mean import mean

        return mean(self._ds, dim, weights)

    def compare(self, other: xr.Dataset, paired: bool = False) -> xr.Dataset:
        """This result less another, with a standard error and a p-value for no difference.

        The two may be periods, seasons, models or experiments, or means of those. They must have
        the same links and cells, and have been made in the same way.

        Parameters
        ----------
        other : xarray.Dataset
            The result to subtract.
        paired : bool, default False
            False takes the two as independent. True is for results from the same steps, such as
            two regions or two analyses of one period, and needs ``replicates=True`` in both.

        Returns
        -------
        xarray.Dataset
            A result, lazy if either was. A small ``pvalue`` says that the transfers differ.

        Examples
        --------
        >>> import xret
        >>> cell = xret.tutorial.open_dataset("planted").sel(lat=0, lon=220)
        >>> winter, summer = (cell.ret.transfer(where=months) for months in ("DJF", "JJA"))
        >>> bool(winter.ret.compare(summer).ret.significant().any())
        False
        """
        from xret.results.compare import compare

        return compare(self._ds, other, paired)

    def table(
        self, alpha: float = 0.05, fdr: bool = True, test: str | None = None
    ) -> "pd.DataFrame":
        """A result as a tidy table, with one row for each link.

        Each lag, season, window or cell of a link has its own row. A budget has a row for each
        target, and a fit for each term. A lazy result is computed.

        Parameters
        ----------
        alpha, fdr, test
            As for `significant`. They decide the column of that name.

        Returns
        -------
        pandas.DataFrame
            A column for each coordinate and variable of the result, and ``significant``,
            ``units`` and ``flag_names``. A result that has ``pvalue_correlation`` also gets
            ``correlated``, which is true where that is significant.

        Examples
        --------
        >>> import xret
        >>> cell = xret.tutorial.open_dataset("planted").sel(lat=0, lon=220)
        >>> cell.ret.transfer().ret.table()[["source", "target", "significant"]]
          source target  significant
        0  index  field         True
        1  field  index        False
        """
        from xret.results.table import table

        return table(self._ds, alpha, fdr, test)

    def to_csv(self, path: str | PathLike[str], *, overwrite: bool = False, **options: Any) -> None:
        """Write a result's `table` as CSV whose names stay text in a spreadsheet.

        A name that a spreadsheet would take for a formula, a number or a date, such as ``=x``,
        ``1e5`` or ``MAR1``, gets an apostrophe in front.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        overwrite : bool, default False
            Replace the file if it exists.
        **options
            Passed to `table`.
        """
        from xret.io.spreadsheet import write_csv

        write_csv(self.table(**options), path, overwrite=overwrite)

    @property
    def plot(self) -> "Plotter":
        """Draw a result. Call it to have the kind picked, or call one of its methods."""
        from xret.plot import Plotter

        return Plotter(self._ds)


@xr.register_dataarray_accessor("ret")
class DataArrayAccessor:
    """The Dataset's verbs, on this series and the others, joined by `xret.merge`."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def _run(self, verb: str, others: Sequence[Any], options: dict[str, Any]) -> xr.Dataset:
        from xret.io import merge
        from xret.labelled.groups import padded

        series = padded([self._array, *others], options.get("components"))
        ds = merge(*series, dim=options.get("dim"))
        return _run(ds, verb, options.pop("variables", None), options)

    @_with_options
    def transfer(self, *others: xr.DataArray | xr.Dataset, **options: Any) -> xr.Dataset:
        """As `Dataset.ret.transfer`, between this series and the others.

        In ``sst.ret.transfer(nino34, dmi)``, the three are first joined by `xret.merge`.
        """
        return self._run("transfer", others, options)

    @_with_options
    def budget(self, *others: xr.DataArray | xr.Dataset, **options: Any) -> xr.Dataset:
        """As `Dataset.ret.budget`, on this series and the others."""
        return self._run("budget", others, options)

    @_with_options
    def specific(self, *others: xr.DataArray | xr.Dataset, **options: Any) -> xr.Dataset:
        """As `Dataset.ret.specific`, on this series and the others."""
        return self._run("specific", others, options)

    @_with_options
    def fit(self, *others: xr.DataArray | xr.Dataset, **options: Any) -> xr.Dataset:
        """As `Dataset.ret.fit`, on this series and the others."""
        return self._run("fit", others, options)

    def anomalies(
        self,
        detrend: int = 1,
        standardize: bool = False,
        *,
        cycle: bool = True,
        dim: Hashable | None = None,
    ) -> xr.DataArray:
        """As `Dataset.ret.anomalies`, on this array alone."""
        return self._alone(lambda ret: ret.anomalies(detrend, standardize, cycle=cycle, dim=dim))

    def bin(self, step: float | str, *, dim: Hashable | None = None) -> xr.DataArray:
        """As `Dataset.ret.bin`, on this array alone."""
        return self._alone(lambda ret: ret.bin(step, dim=dim))

    def gaussianize(
        self, *, dim: Hashable | None = None, over: Names | None = None
    ) -> xr.DataArray:
        """As `Dataset.ret.gaussianize`, on this array alone."""
        return self._alone(lambda ret: ret.gaussianize(dim=dim, over=over))

    @property
    def plot(self) -> NoReturn:
        """Pictures need the whole result, with its errors and p-values."""
        raise AttributeError(
            "ret.plot draws a whole result: call result.ret.plot(), not result.transfer.ret.plot()."
        )

    def _alone(self, change: Callable[[DatasetAccessor], xr.Dataset]) -> xr.DataArray:
        name = "values" if self._array.name is None else self._array.name
        changed = change(DatasetAccessor(self._array.to_dataset(name=name)))[name]
        changed.name = self._array.name
        return changed

"""`result.ret.plot`: the public methods, and the choice among them."""

import inspect
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from xret.errors import XretError
from xret.plot.content import selection
from xret.plot.content.selection import Level
from xret.plot.earth import geography
from xret.plot.kinds import budget, curves, maps, matrix, network
from xret.results.links import season_dims
from xret.results.significance import significant
from xret.results.strongest import strongest

#: With more variables than this, a line for each link at each lag or season cannot be followed.
_FEW_VARIABLES = 6


class Plotter:
    """Pictures of a result. Call it to have the kind chosen, or call the method for one kind.

    The methods share these options, as far as they apply.

    Parameters
    ----------
    source, target : name or list of names, optional
        The links to draw. The default is all of them.
    variable : str, optional
        What to draw: ``"transfer"`` by default, or another variable such as ``"normalized"``.
    alpha : float or None, default 0.05
        The significance level of the marks; error bands cover ``1 - alpha``. None draws neither.
    fdr : bool, default True
        Control the false discovery rate, as ``result.ret.significant`` does.
    test : {"drift", "transfer", "noise", "correlation"}, optional
        What the marks test, as in ``result.ret.significant``. The default suits ``variable``.
    notes : bool, default True
        Say below the picture what was tested, which flags it marks, and whether the targets have
        memory that calls for ``robust=True``. False leaves that to your caption.
    ax : matplotlib axes, or one per panel, optional
        Where to draw. The default is a new figure.
    **kwargs
        Passed to the matplotlib call that each method names.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import xret
    >>> ds = xret.tutorial.open_dataset("planted")
    >>> ds.ret.transfer().ret.plot(source="index").axes.get_title()
    'index → field'
    >>> cell = ds.sel(lat=0, lon=220)
    >>> figure, axes = plt.subplots(1, 3)
    >>> cell.ret.transfer().ret.plot.network(ax=axes[0])[0].get_label()
    'index → field'
    >>> len(cell.ret.budget().ret.plot.budget(target="field", ax=axes[1]))
    8
    >>> windows = cell.ret.transfer(window=240, stride=120)
    >>> [line.get_label() for line in windows.ret.plot.series(ax=axes[2])]
    ['index → field', 'field → index']
    >>> plt.close("all")
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def __call__(self, **kwargs: Any) -> Any:
        """Draw the kind of picture that suits the result, and return its artists."""
        kind = self.kind(kwargs.get("variable"))
        method = getattr(self, kind)
        accepted = inspect.signature(method).parameters
        for name in ("source", "variable", "fdr", "test"):
            if name in kwargs and name not in accepted:
                raise XretError(f"{name}= does not apply to a {kind} plot. Leave it out.")
        return method(**kwargs)

    def kind(self, variable: Hashable | None = None) -> str:
        """The name of the method that suits the result, which is the one that the bare call uses.

        That is a map if there is one, curves for `specific`, and a series along windows or ensemble
        steps. Lags and seasons make a series too, for up to six variables. Otherwise it is bars
        for `budget`, and the matrix for `transfer`.
        """
        data = selection.layers(self._result, self._variable(variable), Level(None))
        dims = selection.other_dims(data)
        if "point" in dims and "state" in self._result:
            return "specific"
        if geography.horizontal_dims(data) or len(dims) > 1:
            return "map"
        if dims == season_dims(data) and data.sizes.get("source", 0) > _FEW_VARIABLES:
            return "matrix"
        if dims or data.sizes.get("lag", 1) > 1:
            return "series"
        return "budget" if self._is_budget else "matrix"

    def map(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        fdr: bool = True,
        test: str | None = None,
        notes: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> Any:
        """A map per link, on one colour scale centred on zero, with dots where it is significant.

        Options are as for `Plotter`; `kwargs` such as ``cmap`` and ``vmax`` go to ``pcolormesh``
        (``PolyCollection`` on a curvilinear grid, ``scatter`` for stations). Returns the coloured
        artist, or a list of them if there are several panels.
        """
        level, variable = Level(alpha, fdr, test, notes), self._variable(variable)
        data = selection.narrow(selection.layers(self._result, variable, level), source, target)
        return _one_or_all(maps.draw(data, variable, level, ax, kwargs))

    def matrix(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        fdr: bool = True,
        test: str | None = None,
        notes: bool = True,
        each_lag: bool = False,
        ax: Any = None,
        **kwargs: Any,
    ) -> Any:
        """A row per source and a column per target, with the values, starred where significant.

        Each season or month has a panel. With lags, each link is shown at its strongest lag;
        ``each_lag=True`` gives every lag a panel instead, as does passing that many axes.

        Options are as for `Plotter`; `kwargs` go to ``pcolormesh``. Returns the ``QuadMesh``, or a
        list of them for a result with lags or seasons.
        """
        level, variable = Level(alpha, fdr, test, notes), self._variable(variable)
        seasons = math.prod(self._result.sizes[dim] for dim in season_dims(self._result))
        each_lag = each_lag or (ax is not None and np.size(ax) > seasons)
        result = self._result if each_lag else self._at_strongest_lag(variable, test)
        data = selection.narrow(selection.layers(result, variable, level), source, target)
        meshes = matrix.draw(data, variable, level, ax, kwargs)
        return _one_or_all(meshes) if result is self._result else meshes

    def network(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        fdr: bool = True,
        test: str | None = None,
        notes: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> list[Artist]:
        """An arrow per significant link: its width is the strength, red positive, blue negative.

        Each season or month has a panel. With lags, each link is shown at its strongest lag, which
        is written on it. A significant ``noise_correlation`` is a dashed line with no arrow.
        Without p-values, or with ``alpha=None``, every link above 1% of the largest is drawn.

        Options are as for `Plotter`; `kwargs` go to ``FancyArrowPatch``. Returns the arrows,
        strongest first, and then the names.
        """
        level, variable = Level(alpha, fdr, test, notes), self._variable(variable)
        if "correlation" in (test, selection.TEST_OF.get(str(variable))):
            raise XretError(
                "A correlation has no direction, so it cannot decide a network's arrows. The "
                "network of the transfer shows it as lines, or draw it with .matrix()."
            )
        result = self._at_strongest_lag(variable, test)
        data = selection.layers(result, variable, level)
        if alpha is not None and "pvalue_correlation" in result:
            data["correlated"] = significant(result, alpha, fdr, "correlation")
        return network.draw(selection.narrow(data, source, target), level, ax, kwargs)

    def budget(
        self,
        *,
        target: Any = None,
        alpha: float | None = 0.05,
        notes: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> list[Rectangle]:
        """A panel per target, with a bar for each term of the entropy budget and for their sum.

        Options are as for `Plotter`; `kwargs` go to ``barh``. Returns the bars, panel by panel.
        """
        level = Level(alpha, notes=notes)
        data = budget.terms(self._result, budget.present(self._result), level)
        return budget.draw(selection.narrow(data, None, target), level, ax, kwargs)

    def specific(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        notes: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> list[Line2D]:
        """A panel per target, with each source's transfer against the target's own value.

        Options are as for `Plotter`; `kwargs` go to ``plot``. Returns the lines, panel by panel.
        """
        if "state" not in self._result or "point" not in self._result.dims:
            raise XretError(
                "The result has no curves along 'point'. Make one that has with ds.ret.specific()."
            )
        level = Level(alpha, notes=notes)
        data = selection.layers(
            self._result, self._variable(variable), level, marks=False, band=True
        )
        if "point" not in data.dims:
            raise XretError(f"{variable!r} does not vary along 'point'. Draw it with .matrix().")
        data["state"] = self._result["state"]
        return curves.specific(selection.narrow(data, source, target), level, ax, kwargs)

    def series(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        fdr: bool = True,
        test: str | None = None,
        notes: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> list[Line2D]:
        """A line per link along time or lag, with its error band and dots where it is significant.

        A budget gets a line per term. Options are as for `Plotter`; `kwargs` go to ``plot``.
        Returns the lines, panel by panel.
        """
        level = Level(alpha, fdr, test, notes)
        if variable is None and self._is_budget:
            data = budget.terms(self._result, budget.present(self._result), level)
        else:
            data = selection.layers(self._result, self._variable(variable), level, band=True)
        return curves.series(selection.narrow(data, source, target), level, ax, kwargs)

    @property
    def _is_budget(self) -> bool:
        return "transfer" not in self._result and "entropy_rate" in self._result

    def _variable(self, variable: Hashable | None) -> Hashable:
        if variable is not None:
            return variable
        for name in ("transfer", "joint", "entropy_rate"):
            if name in self._result:
                return name
        raise XretError(
            "There is no transfer or budget here to draw. Plot the result of ds.ret.transfer(), "
            ".budget() or .specific(), or name what to draw with variable=."
        )

    def _at_strongest_lag(self, variable: Hashable, test: str | None) -> xr.Dataset:
        """The result without its lags, chosen by the test that the picture marks."""
        result = self._result
        if variable not in result or result[variable].sizes.get("lag", 1) == 1:
            return result
        if (test or selection.TEST_OF.get(str(variable))) != "noise":
            return strongest(result)
        return strongest(result, by="pvalue_noise" if "pvalue_noise" in result else variable)


def _one_or_all(artists: list[Any]) -> Any:
    return artists[0] if len(artists) == 1 else artists

"""`result.ret.plot`: the public methods, and the choice among them."""

import inspect
from collections.abc import Hashable
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from xret.errors import XretError
from xret.plot import budget, curves, geography, maps, matrix, network, selection
from xret.plot.selection import Level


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
        """Draw the kind of picture that suits the result, and return its artists.

        That is a map if there is one, curves for `specific`, a series along windows, ensemble
        steps or lags, bars for `budget`, and otherwise the matrix.
        """
        kind = self._kind(kwargs.get("variable"))
        method = getattr(self, kind)
        accepted = inspect.signature(method).parameters
        for name in ("source", "variable", "fdr"):
            if name in kwargs and name not in accepted:
                raise XretError(f"{name}= does not apply to a {kind} plot. Leave it out.")
        return method(**kwargs)

    def map(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        fdr: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> Any:
        """A map per link, on one colour scale centred on zero, with dots where it is significant.

        Options are as for `Plotter`; `kwargs` such as ``cmap`` and ``vmax`` go to ``pcolormesh``
        (``PolyCollection`` on a curvilinear grid, ``scatter`` for stations). Returns the coloured
        artist, or a list of them if there are several panels.
        """
        level, variable = Level(alpha, fdr), self._variable(variable)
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
        ax: Any = None,
        **kwargs: Any,
    ) -> Any:
        """A row per source and a column per target, with the values, starred where significant.

        Options are as for `Plotter`; `kwargs` go to ``pcolormesh``. Returns the ``QuadMesh``, or a
        list with one per lag.
        """
        level, variable = Level(alpha, fdr), self._variable(variable)
        data = selection.narrow(selection.layers(self._result, variable, level), source, target)
        return _one_or_all(matrix.draw(data, variable, level, ax, kwargs))

    def network(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
        fdr: bool = True,
        ax: Any = None,
        **kwargs: Any,
    ) -> list[Artist]:
        """An arrow per significant link: its width is the strength, red positive, blue negative.

        Without p-values, or with ``alpha=None``, every link above 1% of the largest is drawn.
        Options are as for `Plotter`; `kwargs` go to ``FancyArrowPatch``. Returns the arrows,
        strongest first, and then the names.
        """
        level, variable = Level(alpha, fdr), self._variable(variable)
        data = selection.narrow(selection.layers(self._result, variable, level), source, target)
        return network.draw(data, level, ax, kwargs)

    def budget(
        self, *, target: Any = None, alpha: float | None = 0.05, ax: Any = None, **kwargs: Any
    ) -> list[Rectangle]:
        """A panel per target, with a bar for each term of the entropy budget and for their sum.

        Options are as for `Plotter`; `kwargs` go to ``barh``. Returns the bars, panel by panel.
        """
        level = Level(alpha)
        data = budget.terms(self._result, budget.present(self._result), level)
        return budget.draw(selection.narrow(data, None, target), level, ax, kwargs)

    def specific(
        self,
        *,
        source: Any = None,
        target: Any = None,
        variable: Hashable | None = None,
        alpha: float | None = 0.05,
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
        level = Level(alpha)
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
        ax: Any = None,
        **kwargs: Any,
    ) -> list[Line2D]:
        """A line per link along time or lag, with its error band and dots where it is significant.

        A budget gets a line per term. Options are as for `Plotter`; `kwargs` go to ``plot``.
        Returns the lines, panel by panel.
        """
        level = Level(alpha, fdr)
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

    def _kind(self, variable: Hashable | None) -> str:
        data = selection.layers(self._result, self._variable(variable), Level(None))
        dims = selection.other_dims(data)
        if "point" in dims and "state" in self._result:
            return "specific"
        if geography.horizontal_dims(data) or len(dims) > 1:
            return "map"
        if dims or data.sizes.get("lag", 1) > 1:
            return "series"
        return "budget" if self._is_budget else "matrix"


def _one_or_all(artists: list[Any]) -> Any:
    return artists[0] if len(artists) == 1 else artists

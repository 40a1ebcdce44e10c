"""Look at the data behind a flag, so that the message can name its cause."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xret.core.flags import SOUND_PIVOT, Flag
from xret.errors import XretError, XretWarning
from xret.labelled.verbs import run
from xret.series.interpolated import interpolated
from xret.series.record import Record

#: The options that choose the samples, which a second look must share with the result.
_SAMPLING = ("over", "window", "stride", "dt")
#: In snapshots of a smooth system the drift explains nearly all of each change.
_SMOOTH = 0.9
#: A polynomial of degree 4, as the conditional means are, needs more distinct values than this.
_FEW_VALUES = 4


@dataclass(frozen=True)
class Causes:
    """The variables of the state, and the ``where`` and other options that a verb was given."""

    record: Record
    where: Any
    options: Mapping[str, Any]

    @property
    def state(self) -> xr.Dataset:
        return self.record.ds

    def empty(self) -> list[Hashable]:
        """The variables that lie along a dimension of length 0."""
        return [name for name in self.state if not self.state[name].size]

    def fields(self, flag: xr.DataArray) -> list[Hashable]:
        """The variables that differ from one cell of the result to the next."""
        return [name for name in self.state if set(flag.dims) & set(self.state[name].dims)]

    def shares_present(self) -> dict[Hashable, float]:
        """The share of each variable's values that is not missing. This reads them all again."""
        shares = self.state.notnull().mean().compute()
        return {name: float(shares[name]) for name in self.state}

    def collinear(self, flag: xr.DataArray) -> list[Hashable]:
        """In the first such cell: variables that add up to a constant, or one with few values."""
        state, _ = self._at_first(((flag & int(Flag.COLLINEAR)) != 0).any("target").compute())
        names = list(state)
        values = state.to_dataarray().values.reshape(len(names), -1).astype(float)
        values = values[:, np.isfinite(values).all(axis=0)]
        if values.shape[1] <= len(names) or not values.std(axis=1).all():
            return []
        variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(values)))
        if variances[0] < SOUND_PIVOT:
            return [names[i] for i in np.flatnonzero(abs(directions[:, 0]) > 0.01)]
        counts = [np.unique(series).size for series in values]
        return [names[np.argmin(counts)]] if min(counts) <= _FEW_VALUES else []

    def constant(self, flag: xr.DataArray) -> list[Hashable]:
        """The variables that are constant in the first cell that has that flag."""
        flagged = ((flag & int(Flag.CONSTANT)) != 0).any("target").compute()
        fields = self.fields(flag)
        only_cells = set(flagged.dims) <= set(self.state.dims) - {self.record.dim}
        if only_cells and len(fields) == 1 and not flagged.all():
            return fields  # an index is the same in every cell; this spares a pass over the files
        state, where = self._at_first(flagged)
        state = state.where(state.to_dataarray().notnull().all("variable"))
        fits = {name: self._fit(state[[name]], where, method="linear") for name in state}
        return [
            name
            for name, fit in fits.items()
            if fit is not None and (fit["flag"] & int(Flag.CONSTANT)).any()
        ]

    def interpolated(self, flag: xr.DataArray) -> list[Hashable]:
        """The variables that were interpolated, in the first cell that has that flag."""
        state, _ = self._at_first(((flag & int(Flag.INTERPOLATED)) != 0).any("target").compute())
        return interpolated(state, list(state), self.record.dim)

    @cached_property
    def smooth(self) -> bool:
        """Whether the series are snapshots of a smooth system, such as Lorenz's."""
        pooled = {self.record.dim, *self.options.get("over", ())}
        if any(size > 1 and dim not in pooled for dim, size in self.state.sizes.items()):
            return False  # one cell would not speak for a map, and all would cost another pass
        fit = self._fit(self.state, self.where, drift=2, diffusion=0)
        return fit is not None and bool(fit["drift_explained_variance"].median() > _SMOOTH)

    def _at_first(self, flagged: xr.DataArray) -> tuple[xr.Dataset, Any]:
        """The state and the mask in the first flagged cell, at all times."""
        place = np.unravel_index(np.argmax(flagged.values), flagged.shape)
        cell = {
            dim: k
            for dim, k in zip(flagged.dims, place, strict=True)
            if dim in self.state.dims and dim != self.record.dim
        }
        where = self.where
        if isinstance(where, xr.DataArray):
            where = where.isel(cell, missing_dims="ignore")
        return self.state.isel(cell).compute(), where

    def _fit(self, state: xr.Dataset, where: Any, **basis: Any) -> xr.Dataset | None:
        """A fit on the result's samples, or None if they do not allow this one."""
        sampling = {name: self.options[name] for name in _SAMPLING if name in self.options}
        given = {"where": where, "errors": False, **sampling, **basis}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XretWarning)  # the verb has given them already
            try:
                fit = run(self.record.with_data(state), "fit", list(state), given)
            except XretError:
                return None
            return fit.compute()

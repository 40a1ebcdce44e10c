"""A short table of a result file, and an account of its flags."""

import itertools
import math
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xret.core.flags import FATAL, Flag
from xret.core.plan import BUDGET_TERMS

_ROWS = 20
#: Values of one variable to read at most. A larger result is summarized from a sample.
_VALUES = 2**23
_LABELS = ("source", "target", "lag", "drift_term", "diffusion_term", "term")
_REASONS = {
    Flag.NO_DATA: "no step has all its values, as over land",
    Flag.TOO_FEW_SAMPLES: "too few samples for the terms",
    Flag.CONSTANT: "a variable is constant",
    Flag.COLLINEAR: "variables or terms are collinear",
    Flag.NEGATIVE_DIFFUSIVITY: "the fitted diffusivity turns negative",
    Flag.ILL_DETERMINED: "the fit is ill-determined",
    Flag.WEAK_INSTRUMENTS: "too little memory from step to step for this scheme",
    Flag.UNDEFINED_TERM: "a term is undefined at some sample",
    Flag.UNRESOLVED_DENSITY: "the grid does not resolve the density, or an equation on it",
    Flag.CORRELATED_NOISE: "the target remembers more than one step",
}
_CURES = {
    Flag.CORRELATED_NOISE: "--lags 0,1",
    Flag.TOO_FEW_SAMPLES: "lower degrees, or --method linear",
    Flag.COLLINEAR: "leaving a near copy out of --variables",
    Flag.NEGATIVE_DIFFUSIVITY: "--diffusion 0, or --standardize --gaussianize for skewed data",
    Flag.ILL_DETERMINED: "lower degrees, or --gaussianize for outliers",
    Flag.WEAK_INSTRUMENTS: "fewer --variables, --method linear or --scheme forward",
    Flag.UNRESOLVED_DENSITY: "other --bounds or --bins, or --method csm",
}


def summarize(path: str) -> str:
    """Describe what is in the file, so that nothing is computed twice."""
    with xr.open_dataset(Path(path).expanduser(), engine="netcdf4", decode_timedelta=False) as file:
        result = _thinned(file)
        parts = [_heading(result), *_tables(result)]
        if result.sizes != file.sizes:
            parts.append("The result is large, so these figures come from an even sample of it.")
        return "\n\n".join([*parts, _flags(file)])


def _thinned(result: xr.Dataset) -> xr.Dataset:
    while max(variable.size for variable in result.data_vars.values()) > _VALUES:
        longest = max(_spread(result), key=result.sizes.__getitem__, default=None)
        if longest is None or result.sizes[longest] == 1:
            break
        result = result.isel({longest: slice(None, None, 2)})
    return result


def _spread(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions that one row of a table sums up."""
    return [dim for dim in data.dims if dim not in _LABELS]


def _heading(result: xr.Dataset) -> str:
    attrs = result.attrs
    counts = result["n_samples"].values
    fewest, most = counts[counts > 0].min(initial=counts.max()), counts.max()
    samples = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    scheme = "" if attrs["xret_scheme"] == "none" else f", scheme {attrs['xret_scheme']}"
    return f"Method {attrs['xret_method']}{scheme}, step {attrs['xret_step']}, {samples} samples."


def _tables(result: xr.Dataset) -> list[str]:
    verb, unit = result.attrs["xret_verb"], result.attrs["xret_per"]
    per = "per unit of time" if unit == "none" else f"per {unit}"
    if verb == "fit":
        return [
            _table(f"Coefficients of the {name}, {per}", _columns(result, name, f"{name}_stderr"))
            for name in ("drift", "diffusivity")
        ]
    if verb == "budget":
        terms = [_columns(result, name, f"{name}_stderr") for name in BUDGET_TERMS]
        data = xr.concat(terms, xr.DataArray(list(BUDGET_TERMS), dims="term"))
        return [_table(f"Entropy budget in nats {per}", data.transpose("target", ...))]
    data = _columns(result, "transfer", "stderr")
    data = data.assign({name: result[name] for name in ("normalized", "pvalue") if name in result})
    if "pvalue" in result:
        data["significant"] = result.ret.significant()
    title = "Transfer" if verb == "transfer" else "Specific transfer"
    return [_table(f"{title} in nats {per}", data)]


def _columns(result: xr.Dataset, value: str, stderr: str) -> xr.Dataset:
    names = {"value": value, "stderr": stderr}
    return xr.Dataset({key: result[name] for key, name in names.items() if name in result})


def _table(title: str, data: xr.Dataset) -> str:
    data = data.load()
    labels = [dim for dim in data["value"].dims if dim in _LABELS]
    spread = [dim for dim in _spread(data["value"]) if data.sizes[dim] > 1]
    keys = list(itertools.product(*(data[dim].values for dim in labels)))
    arrays = {
        str(name): array.broadcast_like(data["value"])
        .transpose(*labels, ...)
        .values.reshape(len(keys), -1)
        for name, array in data.data_vars.items()
    }
    shown = np.flatnonzero(np.isfinite(arrays["value"]).any(axis=1)).tolist()
    if not shown:
        return f"{title}: there is no estimate."
    if spread:
        title += ", over " + " x ".join(f"{data.sizes[dim]} {dim}" for dim in spread)
    notes = []
    if labels[0] == "source":
        shown.sort(key=lambda row: _rank(arrays, row))
    if len(shown) > 2 * _ROWS:
        kind = "strongest" if labels[0] == "source" else "first"
        notes.append(f"The {kind} {_ROWS} of {len(shown)} rows; the file has them all.")
        shown = shown[:_ROWS]
    if "significant" in arrays:
        count = "" if spread else f" Links that are: {arrays['significant'].sum()}."
        notes.append(f"Significant: at a false discovery rate of 5%.{count}")
    cells = [
        (_range if spread else _single)({k: a[row] for k, a in arrays.items()}) for row in shown
    ]
    rows = [[str(dim).split("_")[-1] for dim in labels] + list(cells[0])]
    rows += [[*map(str, keys[row]), *cell.values()] for row, cell in zip(shown, cells, strict=True)]
    return "\n".join([f"{title}:", *_aligned(rows, len(labels)), *notes])


def _rank(arrays: dict[str, np.ndarray], row: int) -> tuple[bool, float]:
    """Significant links first, and then by strength."""
    significant = "significant" in arrays and bool(arrays["significant"][row].any())
    return not significant, -float(np.nanmean(abs(arrays["value"][row])))


def _single(row: dict[str, np.ndarray]) -> dict[str, str]:
    cells = {name: _number(values[0]) for name, values in row.items() if name != "significant"}
    if "significant" in row:
        cells["significant"] = "yes" if row["significant"][0] else "no"
    return cells


def _range(row: dict[str, np.ndarray]) -> dict[str, str]:
    valid = np.isfinite(row["value"])
    values = np.quantile(row["value"][valid], [0, 0.5, 1])
    cells = dict(zip(("min", "median", "max"), map(_number, values), strict=True))
    if "significant" in row:
        cells["significant"] = f"{row['significant'][valid].mean():.0%}"
    return cells


def _number(value: Any) -> str:
    return f"{value + 0.0:.3g}" if math.isfinite(value) else "-"


def _aligned(rows: Sequence[Sequence[str]], n_labels: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust] * n_labels + [str.rjust] * (len(widths) - n_labels)
    return [
        "".join(f"  {pad(cell, width)}" for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]


def _flags(result: xr.Dataset) -> str:
    """Count cells (or targets, where there is one cell) by reason, over the whole result."""
    flag, fitted = result["flag"], result.attrs["xret_method"] == "mf"
    cells = [dim for dim in flag.dims if dim != "target"]
    chunked = flag.chunk("auto")
    masks = {"any": -1, **{str(bit.name): int(bit) for bit in Flag}}
    hits = xr.Dataset({name: (chunked & mask) != 0 for name, mask in masks.items()})
    counts, by_target = (
        each.compute(scheduler="synchronous")
        for each in ((hits.any("target") if cells else hits).sum(), hits.sum(cells))
    )
    total = flag.size // flag.sizes["target"] if cells else flag.size
    noun = "estimates" if result.attrs["xret_dim"] in cells else "cells" if cells else "targets"
    if not counts["any"]:
        return f"Flagged: none of {total:,} {noun}."
    lines = [f"Flagged: {int(counts['any']):,} of {total:,} {noun}."]
    for bit in Flag:
        if count := int(counts[str(bit.name)]):
            name = str(bit.name).lower()
            outcome = "no estimate" if bit & FATAL else "doubtful"
            own = dict(zip(flag["target"].values, by_target[bit.name].values.tolist(), strict=True))
            hit = [f"{k} in {n:,}" if cells else str(k) for k, n in own.items() if n]
            # On a map, one target's flag says nothing against the links to the others.
            which = "" if cells and set(own.values()) == {count} else f": {', '.join(hit)}"
            lines.append(f"{count:>8,}  {outcome}, {_REASONS.get(bit, name)} ({name}){which}")
            if fitted and bit in _CURES:
                lines.append(f"{'':10}Try {_CURES[bit]}.")
    return "\n".join(lines)

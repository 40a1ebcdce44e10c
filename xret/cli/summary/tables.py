"""A short table of a result file, and an account of its flags."""

import itertools
import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xret.cli.summary import advice
from xret.cli.summary.causes import Causes
from xret.core.replicates import REPLICATE
from xret.results.links import LINK_DIMS, own_past, season_dims
from xret.results.significance import TESTS, claim, default_test, is_observed, significant
from xret.text import aligned, in_plural, printable

#: A table of up to this many rows is printed whole, and none has more than twice as many.
_ROWS = 20
#: Values of one variable to read at most. A larger result is summarized from a sample.
_VALUES = 2**23
_TERM_DIMS = ("drift_term", "diffusion_term", "term")
_NEAR_ZERO = "yes (~0)"


def open_lazily(path: str | Path) -> xr.Dataset:
    """A result file, which may be too large to load."""
    return xr.open_dataset(Path(path).expanduser(), engine="netcdf4", decode_timedelta=False)


def summarize(path: str) -> str:
    """Describe what is in the file, so that nothing is computed twice."""
    with open_lazily(path) as result:
        return describe(result)


def describe(
    whole: xr.Dataset, causes: Causes | None = None, test: str | None = None, csv: str | None = None
) -> str:
    """The summary of a result. `csv` is the file that holds all its rows, if there is one."""
    whole = whole.drop_dims(REPLICATE, errors="ignore")
    result = _thinned(whole)
    rest = f"{csv} has them all" if csv else "-o FILE.csv writes them all"
    if is_map(result):
        rest = "the result has them all"
    parts = [
        _heading(result),
        *_tables(result, test or default_test(result), rest),
        _correlations(result),
    ]
    parts.append(memory := advice.memory(result, causes))
    if result.sizes != whole.sizes:
        parts.append("The result is large, so these figures come from an even sample of it.")
    return "\n\n".join(filter(None, [*parts, advice.flags(whole, causes, said=memory)]))


def is_map(result: xr.Dataset) -> bool:
    """Whether the cells span two dimensions or more. A list of stations is no map."""
    along = (result.attrs["xret_dim"], "point", REPLICATE)
    return sum(result.sizes[dim] > 1 for dim in _spread(result) if dim not in along) > 1


def _thinned(result: xr.Dataset) -> xr.Dataset:
    while max(variable.size for variable in result.data_vars.values()) > _VALUES:
        longest = max(_spread(result), key=result.sizes.__getitem__, default=None)
        if longest is None or result.sizes[longest] == 1:
            break
        result = result.isel({longest: slice(None, None, 2)})
    return result


def _labels(data: xr.Dataset) -> list[Hashable]:
    """The dimensions that tell the rows of a table apart."""
    return [dim for dim in (*LINK_DIMS, *_TERM_DIMS, *season_dims(data)) if dim in data.dims]


def _spread(data: xr.Dataset) -> list[Hashable]:
    """The dimensions that one row of a table sums up."""
    return [dim for dim in data.dims if dim not in _labels(data)]


def _heading(result: xr.Dataset) -> str:
    attrs = result.attrs
    counts = result["n_samples"].values
    fewest, most = counts[counts > 0].min(initial=counts.max()), counts.max()
    samples = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    scheme = "" if attrs["xret_scheme"] == "none" else f", scheme {attrs['xret_scheme']}"
    settings = [f"Method {attrs['xret_method']}{scheme}"]
    if is_observed(attrs):
        observed = attrs["xret_observed"]
        settings = [f"Method {attrs['xret_method']}, in continuous time from {printable(observed)}"]
    if str(attrs.get("xret_memory", "none")) not in ("none", "0"):
        settings.append(f"memory {attrs['xret_memory']}")
    heading = ", ".join([*settings, f"step {in_plural(attrs['xret_step'])}", f"{samples} samples."])
    inferred = attrs.get("xret_inferred", "none")
    return heading if inferred in ("none", "") else f"{heading}\nInferred: {inferred}"


def _tables(result: xr.Dataset, test: str, rest: str) -> list[str]:
    verb, unit = result.attrs["xret_verb"], result.attrs["xret_per"]
    per = "per unit of time" if unit == "none" else f"per {unit}"
    if verb == "fit":
        return [
            _table(f"Coefficients of the {name}, {per}", _columns(result, name), rest)
            for name in ("drift", "diffusivity")
        ]
    if verb == "budget":
        names = [name for name in result if name != "joint" and not str(name).endswith("stderr")]
        names = [name for name in names if "in nats" in result[name].attrs["long_name"]]
        data = xr.concat(
            [_columns(result, name) for name in names], xr.DataArray(names, dims="term")
        )
        return [_table(f"Entropy budget in nats {per}", data, rest)]
    title = f"{'Transfer' if verb == 'transfer' else 'Specific transfer'} in nats {per}"
    if statistic := result.attrs.get("xret_statistic"):
        title = f"{statistic.capitalize()} transfer in nats {per}"
    data = _links(result, test)
    return ["\n".join([_table(title, data, rest), *_meaning(data, test)])]


def _columns(result: xr.Dataset, value: Hashable) -> xr.Dataset:
    names = {"value": value, "stderr": "stderr" if value == "transfer" else f"{value}_stderr"}
    found = {key: result[name] for key, name in names.items() if name in result}
    return xr.Dataset(found, attrs=result.attrs)


def _links(result: xr.Dataset, test: str) -> xr.Dataset:
    data = _columns(result, "transfer")
    pvalue = TESTS[test].pvalue
    shown = [name for name in ("lag", "normalized", "effect", pvalue) if name in result.data_vars]
    data = data.assign({name: result[name] for name in shown})
    if pvalue in result:
        data["significant"] = significant(result, test=test)
        if test == "drift" and "stderr" in result:
            data["near_zero"] = data["significant"] & ~significant(result, test="transfer")
        elif test == default_test(result) == "transfer":
            data["unconfirmed"] = significant(result, test="drift") & ~data["significant"]
    data["own"] = own_past(result)
    data["doubtful"] = (result["flag"] != 0) & result["transfer"].notnull()
    return data.load()


def _meaning(data: xr.Dataset, test: str) -> list[str]:
    """What the column "significant" says."""
    if "significant" not in data:
        return []
    lines = [f"Significant: the {claim(data, test)}, at a false discovery rate of 5%."]
    if any(data.sizes[dim] > 1 for dim in _spread(data)):
        return lines
    between = ~data["own"] & data["value"].notnull()
    found = int((data["significant"] & between).sum())
    lines.append(f"That holds for {found:,} of the {int(between.sum()):,} links between variables.")
    if "near_zero" in data and data["near_zero"].any():
        lines.append(
            "(~0): it helps to predict the target, but the transfer's 95% interval includes 0.\n"
            "--test transfer leaves such links out."
        )
    if "unconfirmed" in data and data["unconfirmed"].any():
        lines.append(
            "(~0): it helps to predict the target, but the transfer's 95% interval includes 0.\n"
            "A link through a third variable, or with a delay, looks so. --test drift keeps those."
        )
    return lines


def _table(title: str, data: xr.Dataset, rest: str) -> str:
    data = data.load()
    labels = _labels(data)
    keys = list(itertools.product(*(data[dim].values for dim in labels)))
    arrays = {
        str(name): array.broadcast_like(data["value"])
        .transpose(*labels, *_spread(data))
        .values.reshape(len(keys), -1)
        for name, array in data.data_vars.items()
    }
    rows = np.flatnonzero(np.isfinite(arrays["value"]).any(axis=1)).tolist()
    if not rows:
        return f"{title}: there is no estimate."
    if spread := [dim for dim in _spread(data) if data.sizes[dim] > 1]:
        title += ", over " + " x ".join(f"{data.sizes[dim]} {dim}" for dim in spread)
    shown = _leading_links(arrays, rows) if "source" in labels else rows[: 2 * _ROWS]
    if "doubtful" in arrays and not arrays["doubtful"][shown].any():
        del arrays["doubtful"]
    describe_row = _range if spread else _single
    entries = [describe_row({name: array[row] for name, array in arrays.items()}) for row in shown]
    lines = [[str(dim).split("_")[-1] for dim in labels] + list(entries[0])]
    lines += [[*map(str, keys[row]), *e.values()] for row, e in zip(shown, entries, strict=True)]
    notes = [f"These are the first {len(shown)} of {len(rows):,} rows; {rest}."]
    return "\n".join([f"{title}:", *aligned(lines, len(labels)), *notes * (len(shown) < len(rows))])


def _leading_links(arrays: dict[str, np.ndarray], rows: list[int]) -> list[int]:
    """Significant links first, a variable's own past after the others, and then by strength."""
    passed = np.asarray(arrays.get("significant", np.zeros_like(arrays["own"])).any(axis=1))

    def rank(row: int) -> tuple[bool, bool, float]:
        return not passed[row], arrays["own"][row, 0], -np.nanmean(abs(arrays["value"][row]))

    count = len(rows) if len(rows) <= _ROWS else np.clip(passed.sum(), _ROWS // 2, 2 * _ROWS)
    return sorted(rows, key=rank)[:count]


def _single(row: dict[str, np.ndarray]) -> dict[str, str]:
    entries = {name: _number(each[0]) for name, each in row.items() if each.dtype != bool}
    if "lag" in entries:
        entries = {"lag": entries.pop("lag")} | entries
    for name in ("significant", "doubtful"):
        if name in row:
            entries[name] = "yes" if row[name][0] else "no"
    if "near_zero" in row and row["near_zero"][0]:
        entries["significant"] = _NEAR_ZERO
    if "unconfirmed" in row and row["unconfirmed"][0]:
        entries["significant"] = "no (~0)"
    return entries


def _range(row: dict[str, np.ndarray]) -> dict[str, str]:
    valid = np.isfinite(row["value"])
    values = np.quantile(row["value"][valid], [0, 0.5, 1])
    entries = dict(zip(("min", "median", "max"), map(_number, values), strict=True))
    shares = [name for name in ("significant", "doubtful") if name in row]
    return entries | {name: f"{row[name][valid].mean():.0%}" for name in shares}


def _correlations(result: xr.Dataset) -> str:
    """The pairs whose noise is significantly correlated, which is how a faster link shows."""
    if "pvalue_correlation" not in result:
        return ""
    passed = significant(result, test="correlation")
    spread = [dim for dim in passed.dims if dim not in LINK_DIMS]
    tested = result["pvalue_correlation"].count(spread)
    value = result["noise_correlation"].mean(spread).where(passed.any(spread))
    pairs = xr.Dataset({"value": value, "share": passed.sum(spread) / tested.clip(1)})
    rows = pairs.reset_coords(drop=True).to_dataframe(["source", "target"]).dropna()
    rows = rows[~rows.index.map(frozenset).duplicated()].sort_values("value", key=abs)[::-1]
    if rows.empty:
        return ""
    lines = [
        ["between", "and", *(["mean correlation", "significant"] if spread else ["correlation"])]
    ]
    for (first, second), (size, share) in rows.head(_ROWS // 2).iterrows():
        lines.append([str(first), str(second), _number(size), *[f"{share:.0%}"] * bool(spread)])
    more = [f"These are the strongest of {len(rows)} pairs."] * (len(rows) > _ROWS // 2)
    title = "Correlated within one step, too fast to tell which drives which:"
    return "\n".join([title, *aligned(lines, 2), *more])


def _number(value: Any) -> str:
    return f"{value + 0.0:.3g}" if math.isfinite(value) else "-"

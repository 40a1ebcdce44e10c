"""What a reader must know beside the picture: what was tested, and which estimates are doubtful."""

import numpy as np
import xarray as xr

from xret.results.table import flag_names

HATCH = "////"
_NAMED = 6  # targets; more would not be read


def doubtful(data: xr.Dataset) -> np.ndarray:
    """True at each value that stands but has a flag."""
    value = data["value"]
    if "doubts" not in data:
        return np.zeros(value.shape, bool)
    flagged = (data["doubts"] != 0).variable.set_dims(dict(value.sizes))
    return flagged.values & np.isfinite(value.values)


def meaning(data: xr.Dataset) -> list[str]:
    """What the marks of significance show, if there are any."""
    return [f"Significant: the {data.attrs['claim']}."] if "significant" in data else []


def cautions(data: xr.Dataset, mark: str) -> list[str]:
    """A sentence on the doubtful estimates, which carry `mark`, and one on memory."""
    sentences = []
    if (flagged := doubtful(data)).any():
        doubts = data["doubts"].variable.set_dims(dict(data["value"].sizes)).values
        names = ", ".join(flag_names(np.bitwise_or.reduce(doubts[flagged])))
        sentences.append(f"{mark}: doubtful estimates ({names}).")
    if "memory" in data and data["memory"].any():
        sentences.append(
            f"Memory beyond one step in {_targets(data['memory'])} can make false links: "
            "use robust=True (--robust)."
        )
    return sentences


def _targets(found: xr.DataArray) -> str:
    if "target" not in found.dims:
        return "the target"
    hit = found.any([dim for dim in found.dims if dim != "target"])
    names = [str(name) for name in found["target"].values[hit.values]]
    return ", ".join(names) if len(names) <= _NAMED else f"{len(names)} targets"

"""An account of a result's flags and memory, with what to try next."""

from collections.abc import Hashable

import dask
import dask.array as da
import xarray as xr

from xret.cli.summary.causes import Causes
from xret.cli.summary.cures import Run, cure
from xret.core.flags import FATAL, Flag
from xret.errors import XretError
from xret.results.significance import has_memory
from xret.text import listing, printable

_REASONS = {
    "no_data": "no step has all its values, as over land",
    "too_few_samples": "too few samples for the terms",
    "constant": "a variable is constant",
    "collinear": "variables or terms are collinear",
    "negative_diffusivity": "the fitted diffusivity turns negative",
    "ill_determined": "the fit is ill-determined",
    "weak_instruments": "too little memory from step to step for this scheme",
    "undefined_term": "a term is undefined at some sample",
    "unresolved_density": "the grid does not resolve the density, or an equation on it",
    "correlated_noise": "the target remembers more than its equation holds",
    "trending": "the target and another variable both have a strong trend",
    "missing_past": "many steps follow a long gap, so their past cannot be allowed for",
    "interpolated": "a variable was interpolated in time, so links from it may be false",
    "no_logarithm": "the step is too long for the exponential scheme",
    "no_convergence": "the model in continuous time could not be fitted",
}
#: With `observed`, two flags have one more cause.
_OF_THE_MODEL = {
    "ill_determined": ", or a variable is too fast for the step",
    "correlated_noise": ", or a source acts after a delay",
}
_NO_ESTIMATE = "There is no estimate at all, so nothing was written: "


def check_estimates(result: xr.Dataset, causes: Causes | None) -> None:
    """Raise if the result holds no estimate at all. One made from results has no `causes`."""
    if causes is None:
        return
    if not result["flag"].size:
        names = causes.empty()
        dims = listing(dim for dim, size in result["flag"].sizes.items() if not size)
        reason = f"{_subject(names, 'has', 'have')} no values, since {dims} has length 0"
        raise XretError(f"{_NO_ESTIMATE}{reason}. {_the_others(names, causes)}".rstrip())
    flag = result["flag"].chunk("auto")
    if not ((flag & int(FATAL)) != 0).all().compute(scheduler=dask.get):
        return
    sentences = []
    for bit in sorted(Flag, key=lambda bit: bit == Flag.NO_DATA):
        if bit & FATAL and (raised := _raised(result, bit)):
            reason, advice = _blame(bit, result, causes, raised)
            sentences.append(f"{reason} ({_name(bit)}). {advice}".rstrip())
    raise XretError(_NO_ESTIMATE + " Elsewhere ".join(sentences))


def _raised(result: xr.Dataset, bit: Flag) -> list[Hashable]:
    """The targets that have a flag anywhere."""
    hits = (result["flag"].chunk("auto") & int(bit)) != 0
    anywhere = hits.any([dim for dim in hits.dims if dim != "target"]).compute(scheduler=dask.get)
    return result["target"].values[anywhere.values].tolist()


def _blame(
    bit: Flag, result: xr.Dataset, causes: Causes, targets: list[Hashable]
) -> tuple[str, str]:
    """Give the reason for a fatal flag, with the variables behind it, and the advice."""
    reason, advice = _REASONS[_name(bit)], _cure(bit, result, causes)
    if bit in (Flag.NO_DATA, Flag.TOO_FEW_SAMPLES):
        shares = causes.shares_present()
        if names := [name for name, share in shares.items() if not share]:
            return f"{_subject(names, 'is', 'are')} missing throughout", _the_others(names, causes)
        sparsest = min(shares, key=shares.__getitem__)
        if bit == Flag.NO_DATA:
            reason = f"no step has values of {listing(shares)} at both its ends"
        if shares[sparsest] < 1:
            reason += f"; {str(sparsest)!r} has the fewest, {shares[sparsest]:.0%} of its own"
            return reason, advice or _the_others([sparsest], causes)
        return (reason if bit == Flag.NO_DATA else f"{reason} of {listing(targets)}"), advice
    if bit == Flag.CONSTANT and (names := causes.constant(result["flag"])):
        return f"{_subject(names, 'is', 'are')} constant", _the_others(names, causes)
    if bit == Flag.COLLINEAR and (names := causes.collinear(result["flag"])):
        if len(names) > 1:
            return f"{listing(names)} are collinear", _the_others(names[-1:], causes)
        reason = f"{listing(names)} takes so few values that its terms are collinear"
        return reason, advice
    return f"{reason}, in the equation of {listing(targets)}", advice


def _subject(names: list[Hashable], one: str, several: str) -> str:
    return f"{listing(names)} {one if len(names) == 1 else several}"


def _the_others(names: list[Hashable], causes: Causes) -> str:
    others = [str(name) for name in causes.state if name not in names]
    return f"Name the others, with variables={others}." if len(others) > 1 else ""


def flags(result: xr.Dataset, causes: Causes | None, said: str = "") -> str:
    """Count cells (or targets, where there is one cell) by reason, over the whole result.

    Advice that has been `said` already is not repeated.
    """
    flag = result["flag"]
    if "source" in flag.dims:  # `strongest` has picked a window or a season for each link
        flag = flag.max("source")
    cells = [dim for dim in flag.dims if dim != "target"]
    chunked = flag.chunk("auto")
    values = da.unique(chunked.data).compute(scheduler=dask.get)
    raised = [bit for bit in Flag if (values & int(bit)).any()]
    masks = {"any": -1, **{_name(bit): int(bit) for bit in raised}}
    hits = xr.Dataset({name: (chunked & mask) != 0 for name, mask in masks.items()})
    counts, by_target = (
        each.compute(scheduler=dask.get)
        for each in ((hits.any("target") if cells else hits).sum(), hits.sum(cells))
    )
    total = flag.size // flag.sizes["target"] if cells else flag.size
    noun = _noun(result, cells)
    if not counts["any"]:
        return f"Flagged: none of {total:,} {noun}."
    lines = [f"Flagged: {int(counts['any']):,} of {total:,} {noun}."]
    for bit in raised:
        name, outcome = _name(bit), "no estimate" if bit & FATAL else "doubtful"
        count, own = int(counts[name]), by_target[name]
        # On a map, one target's flag says nothing against the links to the others.
        which = "" if cells and (own == count).all() else f": {_targets(own, bool(cells))}"
        lines.append(f"{count:>8,}  {outcome}, {_reason(bit, result, causes)} ({name}){which}")
        if (advice := _cure(bit, result, causes)) not in said:
            lines.append(f"{'':10}{advice}")
    return "\n".join(lines)


def memory(result: xr.Dataset, causes: Causes | None) -> str:
    """A warning if ``pvalue_memory`` is small, and otherwise nothing."""
    if "pvalue_memory" not in result:
        return ""
    found = has_memory(result).compute()
    if not found.any():
        return ""
    cells = [dim for dim in found.dims if dim != "target"]
    unit = f" of {found.size // found.sizes['target']:,} {_noun(result, cells)}" if cells else ""
    return (
        f"Memory: pvalue_memory is small for {_targets(found.sum(cells), bool(cells))}{unit}.\n"
        "Such a target remembers more than its equation holds, so links into it may be false.\n"
        f"{_cure(Flag.CORRELATED_NOISE, result, causes)}"
    ).rstrip()


def _name(bit: Flag) -> str:
    return str(bit.name).lower()


def _noun(result: xr.Dataset, cells: list[Hashable]) -> str:
    if not cells:
        return "targets"
    if cells in (["season"], ["month"]):
        return f"{cells[0]}s"
    return "estimates" if {result.attrs["xret_dim"], "season", "month"} & set(cells) else "cells"


def _targets(counts: xr.DataArray, counted: bool) -> str:
    pairs = zip(counts["target"].values, counts.values.tolist(), strict=True)
    each = (f"{name} in {n:,}" if counted else str(name) for name, n in pairs if n)
    return printable(", ".join(each))


def _reason(bit: Flag, result: xr.Dataset, causes: Causes | None) -> str:
    if bit == Flag.CONSTANT and causes and (names := causes.constant(result["flag"])):
        return f"{_subject(names, 'is', 'are')} constant"
    if bit == Flag.NO_DATA and causes and (names := causes.fields(result["flag"])):
        return f"{listing(names, 'or')} is missing, as over land"
    if bit == Flag.INTERPOLATED and causes and (names := causes.interpolated(result["flag"])):
        return _REASONS[_name(bit)].replace("a variable was", _subject(names, "was", "were"))
    of_the_model = _OF_THE_MODEL.get(_name(bit), "") if Run(result.attrs).is_observed else ""
    return _REASONS[_name(bit)] + of_the_model


def _cure(bit: Flag, result: xr.Dataset, causes: Causes | None) -> str:
    smooth = bit == Flag.CORRELATED_NOISE and causes is not None and causes.smooth
    return cure(_name(bit), Run(result.attrs, smooth))

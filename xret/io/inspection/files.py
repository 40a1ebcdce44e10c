"""Read each file as `open_dataset` would, then all of them together, and keep the accounts."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from xret.errors import XretError
from xret.io.combine import merge_labelled
from xret.io.inspection.account import Account
from xret.io.inspection.axis import NO_STEP, describe_time
from xret.io.inspection.grid import describe_grid
from xret.io.inspection.table import describe_table
from xret.io.intervals import dated_by_intervals
from xret.io.markers import Missing
from xret.io.opening import is_result, open_file, open_parts
from xret.io.paths import PathLike, detect_format, expand, is_table
from xret.io.tables import Reading, TableOptions
from xret.preprocess.binning import bin_parts
from xret.series.variables import find_series
from xret.time.dimension import time_dim

#: Options of `open_parts`, with `missing` already parsed, and the files that they are meant for.
Group = tuple[dict[str, Any], list[Path]]


@dataclass(frozen=True, repr=False)
class Inspection:
    """How files were read. Print it; ``refused`` says whether `open_dataset` would raise."""

    _accounts: list[Account]

    @property
    def refused(self) -> bool:
        return any(account.refusal for account in self._accounts)

    def __repr__(self) -> str:
        return "\n\n".join(account.text(str) for account in self._accounts)


def inspect(path: PathLike | Iterable[PathLike], **options: Any) -> Inspection:
    """Show how `open_dataset` reads files, or how far it comes before it refuses them.

    The report has what gave the time, with its span, step and calendar; each series with its
    units, range, missing values and their markers; what was left out, and why; and each doubt, with
    the option that settles it. Of a large grid it reads only a sample.

    Parameters
    ----------
    path, **options
        As for `open_dataset`.

    Returns
    -------
    Inspection
        The report, to be printed. Its attribute ``refused`` is True if `open_dataset` would raise.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "nao.csv")
    ...     _ = file.write_text("date,nao,note\\n1950-01,0.56,old\\n1950-02,0,old\\n")
    ...     print(inspect(file))  # doctest: +ELLIPSIS
    /...nao.csv: text, parted by commas, with 2 rows on lines 2-3
      Time
        from column 1 ('date'); the first row has '1950-01'
        2 times from 1950-01-01 to 1950-02-01
        dates in the standard calendar
        a step of 1 month, with none absent
      Series
        name  column  first  least  greatest  missing
        nao   2        0.56      0      0.56   0 of 2
      Left out
        column 3 ('note'), with 'old': it holds text
    """
    resample = options.pop("resample", False)
    options["missing"] = Missing.parse(options.get("missing"))
    return Inspection(inspect_groups([(options, expand(path))], resample))


def inspect_groups(
    groups: Sequence[Group], resample: bool, step: str | None = None
) -> list[Account]:
    """Give an account of each file and, if they are joined or binned by `step`, of the whole."""
    is_single = sum(len(files) for _, files in groups) == 1
    accounts: list[Account] = []
    for options, files in groups:
        seen: dict[str, Path] = {}
        alone = sum(map(_is_table, files)) == 1
        accounts += [_of_file(file, options, alone, is_single, not step, seen) for file in files]
    if any(account.refusal for account in accounts):
        return accounts
    for account in accounts if step else ():
        binned = f"uneven as they stand, and averaged by {step} below"
        account.time = [binned if line == NO_STEP else line for line in account.time]
    are_picked = any(options.get("columns") for options, _ in groups)
    whole = Account(("Together" if not is_single else "The file") + f", by {step}" * bool(step))
    is_all_said = is_single and not step
    with whole.listening():
        # A table that stands alone has passed every check already.
        if not (is_all_said and is_table(groups[0][1][0])):
            _describe_whole(whole, _opened(groups, resample, step))
        for options, _ in groups:
            options.get("missing", Missing()).check_names()
    if is_all_said:
        accounts[0].refusal = whole.refusal
        accounts[0].notes += whole.notes
        accounts[0].doubt_useless(are_picked)
        return accounts
    whole.doubts = [doubt for doubt in whole.doubts if not doubt.startswith("In ")]  # said above
    whole.doubt_useless(are_picked or len(groups) > 1)
    return [*accounts, whole]


def _is_table(file: Path) -> bool:
    with suppress(XretError):
        return is_table(file)
    return False


def _of_file(
    file: Path,
    options: dict[str, Any],
    alone: bool,
    single: bool,
    advise: bool,
    seen: dict[str, Path],
) -> Account:
    """`seen` has the first gridded file of each form, which speaks for those that continue it."""
    own = {key: value for key, value in options.items() if key not in ("chunks", "name")}
    reading = Reading(file, TableOptions(**own), alone)
    account, form, ds = Account(str(file)), None, None
    with account.listening():
        form = detect_format(file)
        ds = open_file(reading, form, None, options.get("name"))
        if len(parts := dated_by_intervals(ds)) == 1 or single:
            ds = merge_labelled(parts, [str(file)] * len(parts))
    if ds is not None and is_result(ds):
        account.title += ": a result of xret, not data"
    elif form == "table":
        describe_table(account, reading, ds, advise)
    elif ds is not None and (first := seen.setdefault(_form_of(ds), file)) != file:
        account.title += f": the same variables as {first}; its values were not read"
        if (dim := time_dim(ds)) is not None:
            describe_time(account, ds, dim, advise=False)
    elif form is not None:
        # With `overlap`, repeated times are settled when the files are joined.
        describe_grid(account, reading, form, ds, advise and single and not own.get("overlap"))
    return account


def _form_of(ds: xr.Dataset) -> str:
    sizes = {dim: size for dim, size in ds.sizes.items() if dim != time_dim(ds)}
    return repr([sizes, *((name, v.dims, v.attrs.get("units")) for name, v in ds.items())])


def _opened(groups: Sequence[Group], resample: bool, step: str | None) -> xr.Dataset:
    lazy: dict[str, Any] = {"chunks": "auto"}  # without dask, joining would read everything
    parts = [part for options, files in groups for part in open_parts(files, **options | lazy)]
    labels = [part.encoding.get("source", "") for part in parts]
    parts = bin_parts(parts, step) if step else parts
    return merge_labelled(parts, labels, resample=resample)


def _describe_whole(account: Account, ds: xr.Dataset) -> None:
    """Lazy values are not read again: each file's account has a sample of them."""
    dim = time_dim(ds)
    if dim is None or is_result(ds):
        return
    describe_time(account, ds, dim)
    for name in find_series(ds, dim):
        variable = ds.variables[name]
        is_at_hand = variable.chunks is None and variable.dtype.kind == "f"
        account.add_series(name, variable, variable.values.ravel() if is_at_hand else None)
    account.add_notes(ds)

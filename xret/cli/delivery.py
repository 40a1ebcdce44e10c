"""From a lazy result to what the user asked for: NetCDF, a table, pictures and the summary."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from xret.cli import summary
from xret.cli.computing import Computer
from xret.cli.console import show
from xret.cli.output import PICTURES, check_output, check_picture, save_picture
from xret.cli.summary import Causes
from xret.errors import XretError, warn
from xret.io import atomic_output, write_netcdf
from xret.io.spreadsheet import write_csv

#: Suffixes that promise another format than NetCDF, and one that we do not write.
_UNWRITTEN = ("txt", "tsv", "xls", "xlsx", "json", "zarr")
_DPI = 150


class Delivery:
    """The files that ``-o`` names. Whatever can be refused is refused before the work."""

    def __init__(self, verb: str, flags: Mapping[str, Any], inputs: Sequence[Path | str]) -> None:
        self._kind, self._test = flags["kind"], flags["test"]
        self._safely: dict[str, Any] = {"overwrite": flags["overwrite"], "inputs": inputs}
        self._netcdf: str | None = None
        self._tables: list[str] = []
        self._pictures: list[str] = []
        for path in dict.fromkeys(flags["output"]):
            self._add(path)
        if self._kind and not self._pictures:
            raise XretError("--kind is the kind of a picture. Name one too, as in -o links.png.")
        if verb == "fit" and self._pictures:
            raise XretError("A fit has no picture. Write it as NetCDF (.nc) or as a table (.csv).")

    def _add(self, path: str) -> None:
        check_output(path, **self._safely)
        suffix = Path(path).suffix[1:].lower()
        if suffix in _UNWRITTEN:
            raise XretError(
                f"Cannot write {path} in that format. End it with .nc for NetCDF, .csv for a "
                "table, or .png, .pdf or .svg for a picture."
            )
        if suffix in PICTURES:
            check_picture(path, **self._safely)
            self._pictures.append(path)
        elif suffix == "csv":
            self._tables.append(path)
        else:
            if self._netcdf:
                warn(f"One NetCDF file is written: {path}, and not {self._netcdf}.")
            self._netcdf = path

    def deliver(self, lazy: xr.Dataset, machine: Computer, causes: Causes | None) -> None:
        """Compute the result once, and write it first: a picture that fails then costs nothing."""
        csv = self._tables[0] if self._tables else None
        if csv and summary.is_map(lazy):
            raise XretError(
                f"The result is a map, which does not suit a table such as {csv}. Write "
                "NetCDF (.nc), or reduce the fields to series with --index and --variables."
            )
        if self._test:
            lazy.ret.significant(test=self._test)  # raises if the result cannot have that test
        with self._computed(lazy, machine, causes) as result:
            show(summary.describe(result, causes, self._test, csv))
            if self._netcdf:
                show(f"Wrote {self._netcdf}")
            for path in self._tables:
                write_csv(result.ret.table(test=self._test), path, **self._safely)
                show(f"Wrote {path}")
            for path in self._pictures:
                self._draw(result, path)
                show(f"Wrote {path}")

    @contextmanager
    def _computed(
        self, lazy: xr.Dataset, machine: Computer, causes: Causes | None
    ) -> Iterator[xr.Dataset]:
        """The result, in memory or in its file. One with no estimate leaves no file."""
        if self._netcdf is None:
            with machine.running(lazy, "Estimating") as running:
                result = running.compute()
            summary.check_estimates(result, causes)
            yield result
            return
        with atomic_output(self._netcdf, **self._safely) as unchecked:
            try:
                with machine.running(lazy, "Estimating") as running:
                    write_netcdf(running, unchecked, overwrite=True)
            except XretError as error:
                raise XretError(str(error).replace(str(unchecked), self._netcdf)) from error
            with summary.open_lazily(unchecked) as result:
                summary.check_estimates(result, causes)
        with summary.open_lazily(self._netcdf) as result:
            yield result

    def _draw(self, result: xr.Dataset, path: str) -> None:
        from xret.plot import Plotter, figure_of

        plotter = Plotter(result)
        kind = self._kind or plotter.kind()
        marked = self._test and kind not in ("budget", "specific")
        drawn = getattr(plotter, kind)(**({"test": self._test} if marked else {}))
        save_picture(figure_of(drawn), path, overwrite=self._safely["overwrite"], dpi=_DPI)

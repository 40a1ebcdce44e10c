"""Measure xret's speed and memory, and print a Markdown table. Use an otherwise idle machine."""

import argparse
import platform
from importlib.metadata import version

import psutil

from benchmarks import first_call, memory, networks, observed, speed
from benchmarks.report import HEADER

SECTIONS = {
    section.__name__: section
    for section in (
        *(first_call.first_call, first_call.variables),
        *(speed.speed, speed.scaling, speed.one_set, speed.tasks, speed.startup),
        *(networks.networks, networks.many_series, observed.observed),
        *(memory.memory, memory.storage),
    )
}


def _machine() -> str:
    packages = ", ".join(
        f"{n} {version(n)}" for n in ("xret", "xarray", "dask", "numpy", "llvmlite")
    )
    return (
        f"{platform.system()} {platform.machine()}, {psutil.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB. "
        f"Python {platform.python_version()}, {packages}."
    )


def _stolen(before: tuple[float, ...]) -> float:
    """The share of a virtual machine's CPU time that has gone to other guests."""
    now = psutil.cpu_times()
    taken = getattr(now, "steal", 0.0) - getattr(before, "steal", 0.0)
    return taken / max(sum(now) - sum(before), 1e-9)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:10} {section.__doc__}" for name, section in SECTIONS.items())
        + "\n\nmemory writes 8 GB under TMPDIR. The exit status is 1 if a target is missed.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see it run")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no section {sorted(unknown)}; choose from {list(SECTIONS)}")
    print(_machine())
    missed = False
    for name in arguments.sections or SECTIONS:
        print(f"\n{SECTIONS[name].__doc__}\n\n{HEADER}", flush=True)
        before = psutil.cpu_times()
        for row in SECTIONS[name](arguments.quick):
            row = row._replace(target="", met=None) if arguments.quick else row
            print(row, flush=True)
            missed |= row.met is not None and not row.met
        if (stolen := _stolen(before)) > 0.02:
            print(f"\nThe host took {stolen:.0%} of the CPU time meanwhile, so the times are off.")
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())

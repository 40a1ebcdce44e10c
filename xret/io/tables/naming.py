"""Give each series a name and attributes, from its heading, the comments or the file's name."""

import re
from collections import Counter
from pathlib import Path

from xret.io.tables.parsing.rows import Table

#: A name, and the attributes that go with it.
Named = tuple[str, dict[str, str]]

_SUFFIXES = re.compile(
    r"(\.(txt|csv|tsv|tab|dat|data|asc|ascii|table|text|prn|gz|xlsx|xlsm))+$", re.IGNORECASE
)
_GENERIC = ("", "value", "values", "val", "data", "index", "0")
# The KNMI Climate Explorer describes a series as "# name [units] long name".
_DESCRIPTION = re.compile(r"# ?([^\s:]{1,40}) \[([^\]]{0,40})\] ?(.{0,200})")
_WITH_UNITS = re.compile(r"(.{1,100}?) ?\[([^\]]{1,40})\]")
_ASIDE = re.compile(r"[ (]{1,4}(missing value|https?://).*", re.IGNORECASE)


def name_series(headings: list[str], table: Table, path: Path) -> list[Named]:
    """Give each series a distinct name, and what the file says about it."""
    stem = _SUFFIXES.sub("", path.name) or "series"
    described = [describe(heading) for heading in headings]
    if len(headings) == 1 and described[0][0].lower() in _GENERIC:
        name, attrs = _only_series(table, stem)
        return [(name, attrs | described[0][1])]
    counts = Counter(name for name, _ in described)
    taken, previous, series = {"time"}, "", []
    for position, (name, attrs) in enumerate(described, 1):
        if not name:
            name = f"{stem}_{position}"
        elif counts[name] == 1:
            previous = name
        elif previous:
            name = f"{previous}_{name}"  # NINO3 ANOM NINO4 ANOM
        while name in taken:
            name = f"{name}_{position}"
        taken.add(name)
        series.append((name, attrs))
    return series


def describe(heading: str) -> Named:
    """Turn a heading into a name and attributes. NetCDF allows no slash in a name."""
    name = " ".join(_ASIDE.sub("", heading[:300]).split())
    match = _WITH_UNITS.fullmatch(name)
    name, attrs = (match[1], {"units": match[2]}) if match else (name, {})
    return name.replace("/", "_"), attrs | ({"long_name": name} if "/" in name else {})


def _only_series(table: Table, stem: str) -> Named:
    name = stem if stem != "time" else "series"
    for line in reversed(table.above[-200:]):
        if match := _DESCRIPTION.match(line.strip()):
            attrs = {"units": match[2], "long_name": match[3].strip()}
            return name, {key: value for key, value in attrs.items() if value}
    return name, {}

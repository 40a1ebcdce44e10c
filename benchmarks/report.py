"""One line of the table."""

from typing import NamedTuple

HEADER = "| case | measured | target | met |\n|---|---|---|---|"


class Row(NamedTuple):
    case: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = "" if self.met is None else "yes" if self.met else "**no**"
        return f"| {self.case} | {self.measured} | {self.target} | {verdict} |"

"""Tables 2 and 3 of Pires, Docquier and Vannitsem, Physica D 458 (2024) 133988, as printed."""

from collections.abc import Iterator
from typing import NamedTuple

SCENARIOS = {"free": (0, 0), "additive": (1, 0), "multiplicative": (0, 1)}  # b, alpha_m

# Source, target, part, scenario, length; then mean and standard deviation by AN, CSM, MF and the
# linear method, and by MF at half the step.
_TABLE_2 = """
x2 x1 drift free 400 9.92 .023 9.96 .002 8.87 .002 9.98 .003
x2 x1 drift free 80 9.96 .109 9.96 .013 8.87 .011 9.98 .014 9.44 .009
x2 x1 drift additive 400 9.30 .068 9.30 .059 8.29 .127 9.21 .085
x2 x1 drift additive 80 9.24 .217 9.37 .113 8.35 .270 9.24 .172 8.89 .285
x2 x1 drift multiplicative 400 9.82 .040 9.86 .020 8.77 .094 9.53 .065
x2 x1 drift multiplicative 80 9.70 .152 9.85 .050 8.73 .284 9.51 .144 9.36 .220
x1 x2 drift free 400 3.62 .026 3.58 .014 3.83 .078 -9.18 .010
x1 x2 drift free 80 3.63 .098 3.57 .052 3.76 .168 -9.18 .032
x1 x2 drift additive 400 2.28 .115 2.24 .117 2.30 .205 -6.47 .082
x1 x2 drift additive 80 2.29 .238 2.26 .187 2.42 .375 -6.42 .185
x1 x2 drift multiplicative 400 2.47 .086 2.43 .082 2.87 .278 -7.31 .066
x1 x2 drift multiplicative 80 2.46 .234 2.45 .233 2.97 .573 -7.21 .149
x3 x2 drift free 400 -.76 .046 -.73 .022 -.80 .022 .0003 .0005
x3 x2 drift free 80 -.85 .166 -.72 .047 -.77 .049 .0004 .002
x3 x2 drift additive 400 -.55 .089 -.52 .075 -.56 .078 .001 .0022
x3 x2 drift additive 80 -.77 .303 -.57 .159 -.597 .162 .008 .016
x3 x2 drift multiplicative 400 -.44 .070 -.41 .057 -.43 .057 .001 .0019
x3 x2 drift multiplicative 80 -.58 .200 -.45 .138 -.48 .143 .005 .0087
x1 x3 drift free 400 .03 .028 .01 .035 .008 .025 -.002 .0036
x1 x3 drift free 80 .005 .107 .06 .091 .04 .061 -.009 .010
x1 x3 drift additive 400 .01 .039 .005 .013 .003 .013 -.003 .0048
x1 x3 drift additive 80 .03 .178 .045 .053 .003 .054 -.004 .016
x1 x3 drift multiplicative 400 .02 .037 .02 .023 .02 .018 -.005 .0077
x1 x3 drift multiplicative 80 .07 .138 .07 .052 .05 .056 -.017 .033
x2 x3 drift free 400 .008 .028 .005 .013 -.002 .045 .003 .0046
x2 x3 drift free 80 -.02 .145 .041 .057 .009 .094 .01 .012
x2 x3 drift additive 400 .002 .053 .003 .011 .001 .019 -.003 .0055
x2 x3 drift additive 80 .06 .247 .047 .059 .030 .070 -.018 .037
x2 x3 drift multiplicative 400 .007 .054 .007 .009 .001 .019 -.002 .0089
x2 x3 drift multiplicative 80 -.007 .218 2.53 .051 .02 .067 -.01 .029
x1 x2 noise multiplicative 400 -.11 .010 -.11 .0068 -.09 .0059
x1 x2 noise multiplicative 80 -.10 .056 -.11 .018 -.09 .016
x1 x3 noise multiplicative 400 -.03 .012 -.021 .002 -.020 .0016
x1 x3 noise multiplicative 80 -.06 .056 -.018 .076 -.015 .0062
"""
_COLUMNS = ("an", "csm", "mf", "linear", "mf_half_step")

#: For each term, by scenario and then by variable.
TABLE_3 = {
    "single_drift": [[9.97, 2.85, 0.02], [9.30, 1.72, 0.01], [9.86, 2.02, 0.01]],
    "synergy_drift": [[0, -1.82, 2.61], [0, -1.17, 2.06], [0, -1.19, 2.33]],
    "multiplicative": [[0, 0, 0], [0, 0, 0], [0.05, 0.11, 0.02]],
    "self_additive": [[0, 0, 0], [0.65, 0.49, 0.56], [0.08, 0.09, 0.28]],
    "self_drift": [[-10, -1, -2.66]] * 3,
    "entropy_rate": [[-0.03, 0.03, -0.03], [-0.05, -0.04, -0.03], [-0.01, 0.03, -0.03]],
}

#: Eq. 79, by (source, target).
MINIMAL = {("x2", "x1"): 9.96, ("x1", "x2"): 3.88, ("x3", "x2"): -0.883}

#: The estimates from data that follow eq. 81: from x1² to x3, and back.
PAIR = {"x1^2 to x3": 6.99, "x3 to x1^2": -7.03}


class Entry(NamedTuple):
    part: str
    #: Its place among the results.
    where: dict[str, str | int]
    mean: float
    spread: float


def table_2() -> Iterator[Entry]:
    for line in _TABLE_2.strip().splitlines():
        source, target, part, scenario, length, *numbers = line.split()
        row: dict[str, str | int] = {"source": source, "target": target, "scenario": scenario}
        row["length"] = int(length)
        for method, mean, spread in zip(_COLUMNS, numbers[::2], numbers[1::2], strict=False):
            yield Entry(part, {**row, "method": method}, float(mean), float(spread))

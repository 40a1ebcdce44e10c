"""Hold the Lorenz experiment's results against the paper's tables."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xret.validation import lorenz_printed as printed
from xret.validation.checks import Check, mean_and_spread, report

SHARE = 0.03
#: Table 3 cuts some values short, as −2.667 to −2.66, so they are off by less than its last digit.
LAST_DIGIT = 0.0099
#: The paper's means are over this many runs.
PRINTED_RUNS = 30
#: However much our runs scatter, no entry of Table 3 may be further off than this.
BUDGET_TOLERANCE = 0.08


def compare(results: xr.Dataset) -> tuple[str, bool]:
    heading = (
        f"The Lorenz system: mean ± standard deviation over {results.sizes['seed']} runs, "
        "in nats per time unit."
    )
    if results.attrs["quick"]:
        heading += "\nA quick run: three standard errors are added to each tolerance."
    sections = [
        (
            "Table 2 (within 3% or two printed standard deviations)",
            [_table_2(results, entry) for entry in printed.table_2()],
        ),
        ("Table 3 (within its last digit and three standard errors)", _table_3(results)),
        ("Minimal regressions, eq. 79 (within 3%)", _minimal(results)),
        ("The pair of eq. 81, by the linear method (within 3%)", _pair(results)),
    ]
    return report(heading, sections)


def _check(
    results: xr.Dataset, label: str, values: xr.DataArray, reference: float, tolerance: float
) -> Check:
    mean, spread = mean_and_spread(values)
    if results.attrs["quick"]:
        tolerance += 3 * spread / np.sqrt(results.sizes["seed"])
    return Check(label, mean, reference, tolerance, spread)


def _table_2(results: xr.Dataset, entry: printed.Entry) -> Check:
    def against(label: str, reference: float, **instead: str) -> Check:
        values = results[f"transfer_{entry.part}"].sel(entry.where | instead)
        tolerance = max(SHARE * abs(reference), 2 * entry.spread)
        return _check(results, label, values, reference, tolerance)

    source, target, scenario, length, method = (
        entry.where[key] for key in ("source", "target", "scenario", "length", "method")
    )
    cause, excused_as = None, "explained"
    if (source, target, scenario, length, method) == ("x2", "x3", "multiplicative", 80, "csm"):
        cause = against("a misprint, for a link that vanishes by symmetry", 0)
    elif (target, method, entry.part) == ("x3", "mf", "drift"):
        cause = against(
            "fitted with the model's own terms only", entry.mean, method="mf_true_terms"
        )
    elif (target, method, entry.part, length) == ("x2", "mf", "noise", 400):
        # No variant of the fit is known that gives both this entry and the one for x3.
        by_csm = float(results.printed_noise.sel(entry.where | {"method": "csm"}))
        cause, excused_as = against("it agrees with the printed CSM", by_csm), "unexplained"
    label = f"{source} to {target} {entry.part} {scenario!s:4.4} {length:3} {method}"
    check = against(label, entry.mean)
    return replace(check, reference_spread=entry.spread, cause=cause, excused_as=excused_as)


def _table_3(results: xr.Dataset) -> list[Check]:
    checks = []
    for scenario in printed.SCENARIOS:
        for target in results.target.values:
            for term in printed.TABLE_3:
                found = results.sel(scenario=scenario, target=target, term=term)
                label, expected = f"{scenario[:4]:4} {target} {term}", float(found.printed_budget)
                if (scenario, target, term) == ("multiplicative", "x1", "multiplicative"):
                    label, expected = f"{label} (eq. 16a halved)", expected / 2
                check = _budget_entry(results, label, found.budget, expected)
                if (scenario, target, term) == ("additive", "x2", "entropy_rate"):
                    terms = results.printed_budget.sel(scenario=scenario, target=target)
                    total = float(terms.drop_sel(term=term).sum())
                    label = "a misprinted sign: the sum of the printed terms"
                    check = replace(check, cause=_budget_entry(results, label, found.budget, total))
                checks.append(check)
    return checks


def _budget_entry(results: xr.Dataset, label: str, values: xr.DataArray, expected: float) -> Check:
    """Table 3 prints no spreads, so ours stands for the paper's in the difference's error."""
    stderr = mean_and_spread(values)[1] * np.sqrt(2 / PRINTED_RUNS)
    return _check(results, label, values, expected, min(LAST_DIGIT + 3 * stderr, BUDGET_TOLERANCE))


def _minimal(results: xr.Dataset) -> list[Check]:
    found = results.transfer_drift.loc["free", "mn", int(results.length.max())]
    checks = []
    for (source, target), value in printed.MINIMAL.items():
        values = found.sel(source=source, target=target)
        check = _check(results, f"{source} to {target}", values, value, SHARE * abs(value))
        if (source, target) == ("x1", "x2"):
            label = "the printed value still lacks its factor 0.88"
            cause = _check(results, label, values, 0.88 * value, SHARE * 0.88 * value)
            check = replace(check, cause=cause)
        checks.append(check)
    return checks


def _pair(results: xr.Dataset) -> list[Check]:
    return [
        _check(results, direction, results.pair.sel(direction=direction), value, SHARE * abs(value))
        for direction, value in printed.PAIR.items()
    ]

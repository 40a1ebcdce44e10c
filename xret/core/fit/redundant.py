"""Terms that a variable of few values makes redundant, and that a fit can therefore leave out.

If s is 0 or 1, then s² is s. If two kinds of event never coincide, then a·b is 0. Such a term adds
nothing to the lower powers of its own variables, so leaving it out gives nothing of one variable to
another. Any other collinearity would, and fails the estimate.
"""

from collections import defaultdict
from itertools import product

import numpy as np

from xret.core.engine import fixed, pivots
from xret.core.flags import COLLINEAR_PIVOT
from xret.core.terms import Array, Term

#: Higher powers can be all but collinear in a variable of many values too.
_HIGHEST_DEGREE = 4


def needed_columns(terms: tuple[Term, ...], gram: Array) -> Array | None:
    """1 or 0 for each column of a `gram` matrix that starts with the `terms`. None if all are 1."""
    numbers = {term: k for k, term in enumerate(terms)}
    alike = defaultdict(list)
    for term in terms:
        powers = {variable: power for variable, power in term.factors if isinstance(power, int)}
        if not term.in_own_units and 1 < sum(powers.values()) <= _HIGHEST_DEGREE:
            divisors = [numbers[each] for each in _divisors(powers) if each in numbers]
            alike[len(divisors)].append(divisors)
    if not alike:
        return None
    verdicts, places = [np.ones(1)], np.zeros(len(gram), dtype=int)
    for chosen in map(np.array, alike.values()):
        places[chosen[:, -1]] = sum(map(len, verdicts)) + np.arange(len(chosen))
        left = pivots(gram[chosen[:, :, None], chosen[:, None, :]])[:, -1]
        verdicts.append(~(left < COLLINEAR_PIVOT))
    return fixed(np.concatenate(verdicts)[places])


def _divisors(powers: dict[int, int]) -> list[Term]:
    """From the constant up to the term with these `powers` of its variables."""
    choices = ([(variable, k) for k in range(power + 1)] for variable, power in powers.items())
    return [Term(tuple(pair for pair in each if pair[1])) for each in product(*choices)]

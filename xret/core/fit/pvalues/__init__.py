"""The p-values of fitted equations.

The tests of a link are score tests: their variance comes from the fit *without* the source. A Wald
test, or transfer/stderr against a normal law, rejects too often.
"""

from xret.core.fit.pvalues.correlation import noise_correlations
from xret.core.fit.pvalues.drift import drift_pvalues
from xret.core.fit.pvalues.memory import memory_pvalues
from xret.core.fit.pvalues.noise import noise_pvalues

__all__ = ["drift_pvalues", "memory_pvalues", "noise_correlations", "noise_pvalues"]

"""Every verb, method and time scheme. To add one, write its file and list it here."""

from xret.core.fit.exponential import EXPONENTIAL
from xret.core.fit.schemes import AVERAGED, FORWARD, TRAPEZOID
from xret.core.methods.an import AN
from xret.core.methods.csm import CSM
from xret.core.methods.linear import LINEAR
from xret.core.methods.mf import MF
from xret.core.verbs.budget import BUDGET
from xret.core.verbs.fit import FIT
from xret.core.verbs.specific import SPECIFIC
from xret.core.verbs.transfer import TRANSFER

VERBS = {each.name: each for each in (TRANSFER, BUDGET, SPECIFIC, FIT)}
METHODS = {each.name: each for each in (MF, CSM, LINEAR, AN)}
SCHEMES = {each.name: each for each in (FORWARD, TRAPEZOID, AVERAGED, EXPONENTIAL)}

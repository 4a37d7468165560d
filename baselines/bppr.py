"""Bayesian projection pursuit regression (Collins, Francom and Rumsey), from pyBayesPPR."""

from typing import Any, ClassVar

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import INSTALL_RIVALS
from .mcmc import SampledRegressor


class BayesPPR(SampledRegressor):
    """Bayesian projection pursuit, by reversible-jump MCMC

    `n_burn` and `n_post` have the library's values.
    """

    limits: ClassVar[Limits] = Limits(requires=("pyBayesPPR",), install=INSTALL_RIVALS)

    def _sample(self, X: Floats, y: Floats) -> Any:
        from pyBayesPPR import bppr

        return bppr(X, y, n_burn=self.n_burn, n_post=self.n_post, silent=True)

"""Bayesian adaptive spline surfaces (Francom and Sansó), from pyBASS."""

import io
from contextlib import redirect_stdout
from typing import Any, ClassVar

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import INSTALL_RIVALS
from .mcmc import SampledRegressor


class BASS(SampledRegressor):
    """Bayesian adaptive spline surfaces, by reversible-jump MCMC

    `n_burn` and `n_post` have the library's values.
    """

    limits: ClassVar[Limits] = Limits(requires=("pyBASS",), install=INSTALL_RIVALS)

    def _sample(self, X: Floats, y: Floats) -> Any:
        from pyBASS import bass

        with redirect_stdout(io.StringIO()):  # It prints its time, whatever `verbose` says.
            return bass(X, y, nmcmc=self.n_burn + self.n_post, nburn=self.n_burn, verbose=False)

"""GNet as a scikit-learn estimator: its settings, its arguments and its named variants."""

from gnet.estimator.regressor import GNetRegressor, load

__all__ = ["GNetRegressor", "load"]

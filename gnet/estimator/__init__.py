"""GNet as scikit-learn estimators: their settings, their arguments and their named variants."""

from gnet.estimator.classifier import GNetClassifier
from gnet.estimator.loading import load
from gnet.estimator.regressor import GNetRegressor

__all__ = ["GNetClassifier", "GNetRegressor", "load"]

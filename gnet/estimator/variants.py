"""The GNet models that the harness knows by name."""

from gnet.bench.protocol import declaring, variant
from gnet.estimator.classifier import GNetClassifier
from gnet.estimator.regressor import GNetRegressor

default = variant(GNetRegressor, "GNet's default: it chooses trainer, depth and ensemble")
fast = variant(GNetRegressor, "One layer, by maximum marginal likelihood", trainer="fast")
one_layer = variant(GNetRegressor, "The paper's GNet-1L", layers=(10,), trainer="adam")
two_layers = variant(GNetRegressor, "The paper's GNet-2L", layers=(30, 30), trainer="adam")
classifier = variant(GNetClassifier, "GNet's classifier")

declaring(default, tuning="tuned")
declaring(classifier, tuning="tuned")
declaring(fast, tuning="tuned", revision=4)
declaring(one_layer, tuning="paper", revision=3)
declaring(two_layers, tuning="paper", revision=3)

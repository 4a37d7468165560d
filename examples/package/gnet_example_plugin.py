"""A model and a task that gnet-bench finds once this package is installed beside it."""

from gnet.bench import Dataset, Task
from gnet.bench.protocol import data_stream


def quadratic(degree: int = 2) -> object:
    """Bayesian ridge regression on polynomial features"""
    from sklearn.linear_model import BayesianRidge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures

    return make_pipeline(PolynomialFeatures(degree), BayesianRidge())


def _saddle(size: int, repeat: int) -> Dataset:
    stream = data_stream("saddle", size, repeat)
    X = stream.uniform(-1, 1, (size + 1000, 2))
    signal = X[:, 0] * X[:, 1]
    y = signal + 0.05 * stream.standard_normal(len(X))
    return Dataset(X[:size], y[:size], X[size:], y[size:], signal[size:])


SADDLE = Task("saddle", _saddle, suite="example", description="x₁·x₂", default_size=200)

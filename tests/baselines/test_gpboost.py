import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import correlation

from gnet.bench import make_model


def test_with_every_neighbour_it_is_kriging_about_a_fitted_mean():
    pytest.importorskip("gpboost")
    n, rng = 60, np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    y = (X**2).sum(axis=1) + 0.05 * rng.normal(size=n)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std()
    new = np.vstack([rng.normal(size=(10, 2)), [1e4, 1e4]])
    model = make_model("gpboost", neighbours=n, random_state=0).fit(X, y)

    noise, signal, *ranges = np.ravel(model.process_.get_cov_pars(format_pandas=False))
    full = signal * correlation("matern52", cdist(np.vstack([X, new]) / ranges, X / ranges))
    covariance, cross = full[:n] + noise * np.eye(n), full[n:]
    ones, weights = np.linalg.solve(covariance, np.ones(n)), np.linalg.solve(covariance, cross.T).T
    level = ones @ y / ones.sum()
    assert level > 1, "the bowl's mean must lie far from that of its rows"
    mean, std = model.predict(new, return_std=True)
    np.testing.assert_allclose(mean, level + weights @ (y - level), rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(std**2, signal + noise - (weights * cross).sum(axis=1), rtol=1e-3)

"""A model in one file: gnet run --task branin --model examples/my_model.py:Neighbours"""

import numpy as np
from scipy.spatial import KDTree


class Neighbours:
    """The mean and spread of the nearest training targets."""

    def __init__(self, count: int = 8) -> None:
        self.count = count

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Neighbours":
        self.tree, self.y = KDTree(X), y
        return self

    def predict(self, X: np.ndarray, return_std: bool = False) -> object:
        nearest = self.y[self.tree.query(X, self.count)[1]]
        mean = nearest.mean(axis=1)
        return (mean, nearest.std(axis=1, ddof=1) + 1e-9) if return_std else mean

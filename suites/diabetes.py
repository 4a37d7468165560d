"""The diabetes data of Efron, Hastie, Johnstone and Tibshirani, which scikit-learn ships."""

from gnet.bench.protocol import Dataset, Task, fold_of_rows


def _make(size: int, fold: int) -> Dataset:
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True, scaled=False)
    return Dataset.split(X, y, fold_of_rows(len(y), 5) == fold)


TASK = Task(
    "diabetes",
    _make,
    "offline",
    "Disease progression, 442 rows, 10 inputs",
    folds=5,
    chapter="gnet_suites.chapters:DIABETES",
)

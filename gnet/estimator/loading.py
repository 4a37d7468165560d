"""Reading a saved model of either kind."""

from pathlib import Path
from typing import Any

from gnet.estimator.classifier import GNetClassifier
from gnet.estimator.regressor import GNetRegressor
from gnet.estimator.runtime import one_blas_thread
from gnet.predictive import modelfile


def load(path: str | Path) -> Any:
    """Read a model that `save` or `gnet fit` wrote.

    Reading runs no code from the file. Files of all earlier releases can be read.

    Parameters
    ----------
    path : str or Path
        The model file.

    Returns
    -------
    GNetRegressor or GNetClassifier
        The fitted model, which predicts what the saved one did.

    Examples
    --------
    >>> import numpy as np
    >>> import gnet
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> gnet.GNetRegressor(trainer="fast").fit(X, 2 * X[:, 0]).save("model.npz")
    >>> gnet.load("model.npz").predict([[0.25]]).round(2)
    array([0.5])
    """
    with one_blas_thread():  # The training rows are projected again, with the bits of the fit.
        return modelfile.read(Path(path), GNetRegressor, GNetClassifier)

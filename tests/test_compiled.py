import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from gnet.bench import make_model
X = np.random.default_rng(0).normal(size=(200, 3))
for model in make_model("gnet-fast", 0), make_model("svecchia", neighbours=(20,)):
    model.fit(X, np.sin(X[:, 0]) + np.sign(X[:, 1]))
    print(np.array(model.predict(X[:5] + 0.1, True)).tolist())
"""


def test_freshly_compiled_and_cached_code_give_the_same_bits(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh = subprocess.check_output([sys.executable, "-c", SCRIPT], env=variables)
    assert list(tmp_path.rglob("*.nbc"))
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], env=variables) == fresh

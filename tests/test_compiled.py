import os
import subprocess
import sys
import threading

from gnet.engine.compiled import on_demand, thread_map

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


def test_two_objects_compute_a_kept_value_side_by_side_and_once():
    both = threading.Barrier(2, timeout=20)

    class Slow:
        @on_demand
        def value(self):
            return both.wait()

    pair = [Slow(), Slow()]
    values = thread_map(lambda slow: slow.value, pair, 2)
    assert sorted(values) == [0, 1]
    assert [slow.value for slow in pair] == values


WARMED = """
import gc, numba, numpy as np
from gnet import GNetRegressor
def compiled():
    kind = numba.core.registry.CPUDispatcher
    return {(f.__name__, len(f.signatures)) for f in gc.get_objects() if isinstance(f, kind)}
X = np.random.default_rng(0).random((160, 7))
y = np.sin(X.sum(axis=1)) + np.random.default_rng(1).normal(0, 0.1, 160)
GNetRegressor().warm_up(X[:60], y[:60])
before = compiled()
GNetRegressor(n_members=1, random_state=0).fit(X, y).predict(X, True)
print(compiled() - before)
"""


def test_a_warm_up_leaves_the_default_nothing_to_compile():
    assert subprocess.check_output([sys.executable, "-c", WARMED], text=True) == "set()\n"


def test_a_change_in_another_file_reaches_its_cached_callers(tmp_path):
    (package := tmp_path / "mine").mkdir()
    start = "from gnet.engine.compiled import jit\n"
    (package / "caller.py").write_text(f"{start}from .callee import g\n@jit\ndef f(): return g()")
    for value in 1, 22:
        (package / "callee.py").write_text(f"{start}@jit\ndef g(): return {value}")
        command = [sys.executable, "-c", "from mine.caller import f; print(f())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == value
    assert list(package.rglob("caller*.nbc"))


def test_without_a_place_for_the_cache_it_says_so_once():
    script = "from gnet.engine.compiled import jit; print(jit(lambda: 1)() + jit(lambda: 2)())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "3\n" and done.stderr.count("NUMBA_CACHE_DIR") == 1

import os
import subprocess
import sys
import threading
import zipfile

import pytest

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


JIT = "from gnet.engine.compiled import jit\n"
CALLER = f"{JIT}from .callee import g\n@jit\ndef f(): return g()"


def call(folder, first="pass"):
    """The value of f in a new process, and whether that had to compile."""
    command = [sys.executable, "-B", "-c", f"{first}; from mine.caller import f; print(f())"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return int(done.stdout), "compiling" in done.stderr


def test_a_change_in_another_file_reaches_its_cached_callers_but_a_docstring_does_not(tmp_path):
    (package := tmp_path / "mine").mkdir()
    (package / "caller.py").write_text(CALLER)
    for body, expected in [
        ("return 1", (1, True)),
        ('"""Words."""; return 1  # More.', (1, False)),
        ("return 22", (22, True)),
    ]:
        blank_lines = "\n" * len(body)
        (package / "callee.py").write_text(f"{JIT}{blank_lines}@jit\ndef g(): {body}")
        assert call(tmp_path) == expected
    assert len(list(package.rglob("caller*.nbc"))) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_write_that_fails_leaves_no_old_code_in_use(tmp_path):
    (package := tmp_path / "mine").mkdir()
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(f"{JIT}@jit\ndef g(): return 1")
    call(tmp_path)
    (package / "callee.py").write_text(f"{JIT}@jit\ndef g(): return 22")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))"
    assert call(tmp_path, limit) == call(tmp_path) == (22, True)


def test_a_change_in_a_zip_archive_is_seen(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for value in 1, 22:
        with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
            archive.writestr("mine/__init__.py", "")
            archive.writestr("mine/caller.py", CALLER)
            archive.writestr("mine/callee.py", f"{JIT}@jit\ndef g(): return {value}")
        first = f"import sys; sys.path.append({str(tmp_path / 'code.zip')!r})"
        assert call(tmp_path, first) == (value, True)
    assert call(tmp_path, first) == (22, False)


def test_without_a_place_for_the_cache_it_says_so_once():
    script = "from gnet.engine.compiled import jit; print(jit(lambda: 1)() + jit(lambda: 2)())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "3\n" and done.stderr.count("NUMBA_CACHE_DIR") == 1

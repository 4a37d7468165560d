import functools
import hashlib
import http.server
import threading
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.results.store import Store
from gnet_suites import simulated, uci


def test_the_functions_at_known_points():
    assert simulated.branin(np.array([[np.pi, 2.275]]))[0] == pytest.approx(0.397887, abs=1e-6)
    assert simulated.detpep(np.zeros((1, 3)))[0] == 41
    assert simulated.park(np.array([[0, 1, 0, 1.0]]))[0] == pytest.approx(0.5 + 3 * np.e)


@pytest.mark.parametrize("task", simulated.TASKS, ids=lambda task: task.name)
def test_simulated_data_have_one_percent_noise_and_are_the_published_ones(task):
    data = task.make(500, 0)
    assert len(data.y_train) == 500 and len(data.y_test) == 10_000
    assert np.var(data.y_test - data.signal) / data.signal.var() == pytest.approx(0.01, rel=0.06)
    published = {
        r.data_fingerprint
        for r in Store.published().records()
        if (r.task, r.size, r.repeat) == (task.name, 500, 0)
    }
    assert published == {data.fingerprint()} != {task.make(500, 1).fingerprint()}


@pytest.mark.parametrize(
    ("name", "shape", "mean"),
    [
        ("concrete", (1030, 8), 35.82),
        ("energy-heat", (768, 8), 22.31),
        ("energy-cool", (768, 8), 24.59),
        ("airfoil", (1503, 5), 124.84),
        ("parkinsons", (5875, 19), 29.02),
    ],
)
def test_uci_folds_partition_the_real_files(uci_folder, name, shape, mean):
    folds = [find_tasks(name)[0].make(0, k) for k in range(5)]
    assert np.vstack([fold.X_test for fold in folds]).shape == shape
    assert np.concatenate([fold.y_test for fold in folds]).mean() == pytest.approx(mean, abs=0.01)


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """A table, its source, and a server for it on loopback."""
    monkeypatch.delenv("GNET_DATA_DIR", raising=False)
    monkeypatch.setenv("GNET_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    table = np.array([[1.0, 2], [3, 5], [4, 9]])
    with zipfile.ZipFile(tmp_path / "a+b.zip", "w") as zipped:
        zipped.writestr("inner/table.dat", "1 2\n3 5\n4 9\n")
    sha256 = hashlib.sha256((tmp_path / "a+b.zip").read_bytes()).hexdigest()
    source = uci.Source("a+b.zip", sha256, "table.dat", (3, 2), uci.checksum(table))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield table, source, f"http://127.0.0.1:{server.server_port}/", server
        server.shutdown()


def test_a_download_is_checked_and_cached(archive):
    table, source, url, server = archive
    with pytest.raises(ValueError, match="SHA-256 is wrong"):
        uci.load_table(replace(source, sha256="0" * 64), url)
    np.testing.assert_array_equal(uci.load_table(source, url), table)
    server.shutdown()
    server.server_close()
    np.testing.assert_array_equal(uci.load_table(source, url), table)


def test_offline_the_error_says_which_file_to_put_where(archive, tmp_path, monkeypatch):
    table, source, url, server = archive
    server.shutdown()
    server.server_close()
    monkeypatch.setenv("GNET_DATA_DIR", str(tmp_path))
    with pytest.raises(ValueError, match=f"put table.dat in {tmp_path}"):
        uci.load_table(source, url)
    (tmp_path / "table.dat").write_text("1.0\t2\r\n3\t5\r\n4\t9\r\n\r\n")
    np.testing.assert_array_equal(uci.load_table(source, url), table)
    (tmp_path / "table.dat").write_text("3 5\n1 2\n4 9\n")
    with pytest.raises(ValueError, match="not the published ones"):
        uci.load_table(source, url)

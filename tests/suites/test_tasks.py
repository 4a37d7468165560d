import functools
import hashlib
import http.server
import threading
import time
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.results.store import Store
from gnet_suites import downloads, emulation, simulated, tabular, uci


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
    monkeypatch.setattr(time, "sleep", lambda seconds: None)  # Between retries.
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


def test_a_download_that_fails_once_is_tried_again(archive, tmp_path, monkeypatch):
    _, source, url, _ = archive
    handler, calls = http.server.SimpleHTTPRequestHandler, []
    serve = handler.do_GET

    def flaky(self):
        calls.append(self.path)
        return serve(self) if calls[1:] else self.send_error(503)

    monkeypatch.setattr(handler, "do_GET", flaky)
    path = downloads.download(url + "a+b.zip", source.sha256, "in/a.zip", "")
    assert len(calls) == 2 and path.read_bytes() == (tmp_path / "a+b.zip").read_bytes()


def test_suites_and_halves_are_named():
    names = ("emulation", "emulation/unseen", "emulation/tuning/noisy", "tabular", "tabular/tuning")
    assert [len(find_tasks(name)) for name in names] == [64, 32, 16, 22, 12]
    assert find_tasks("friedman")[0].make(50, 0).X_train.shape[0] == 50


def test_every_function_has_its_inputs_and_its_noise():
    for quiet, noisy in zip(emulation.TASKS[::2], emulation.TASKS[1::2], strict=True):
        if quiet.family == "solarcell":  # It takes ten seconds.
            continue
        size, p = quiet.named_sizes["small"], int(quiet.description.split()[1])
        first, second = quiet.make(size, 0), noisy.make(size, 0)
        assert first.X_train.shape == (max(30, 10 * p), p)
        assert np.array_equal(first.y_test, second.signal)
        assert 0.05 < np.std(second.y_test - second.signal) / second.signal.std() < 0.2


def test_the_tables_have_their_shapes_and_splits(uci_folder):
    for name in ("concreteslump", "solar", "gas"):
        task, table = find_tasks(name)[0], tabular.TABLES[name]
        tests = np.vstack([task.make(0, k).X_test for k in range(10)])
        assert tests.shape == (table["rows"], table["inputs"])


def test_a_table_that_is_not_the_published_one_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("GNET_DATA_DIR", str(tmp_path))
    (folder := tmp_path / "tabular" / "yacht").mkdir(parents=True)
    (folder / "data.csv.gz").write_text("1,2\n")
    with pytest.raises(ValueError, match="SHA-256 differs"):
        tabular.load_part("yacht", "data")

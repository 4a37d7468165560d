"""The real simulators' runs."""

import shutil

import numpy as np
import pytest
from scipy.spatial import KDTree

from gnet.errors import GNetError
from gnet_suites import simulators


@pytest.fixture
def sets(uci_folder):
    if not (uci_folder / "simulators").is_dir():
        pytest.skip("needs the simulators' files: put them in GNET_DATA_DIR")
    simulators.independent_runs.cache_clear()
    return uci_folder / "simulators"


@pytest.mark.parametrize("task", simulators.TASKS, ids=lambda task: task.name)
def test_a_set_has_its_stated_shape_and_no_test_run_is_a_near_copy(sets, task):
    facts = simulators.SETS[task.name]
    data = task.make(0, 0)
    n, p = data.X_train.shape
    assert (n + len(data.y_test), p) == (facts["runs"], facts["inputs"])
    assert data.n_outputs == facts["outputs"] and n == min(10 * p, 2 * facts["runs"] // 3)
    scale = data.X_train.std(axis=0)
    nearest, _ = KDTree(data.X_train / scale).query(data.X_test / scale)
    assert nearest.min() > 0.1
    assert not np.array_equal(task.make(0, 1).X_train, data.X_train)


def test_an_edited_file_is_refused(sets, tmp_path, monkeypatch):
    folder = shutil.copytree(sets / "cardiac6", tmp_path / "simulators" / "cardiac6")
    (folder / "outputs.csv").chmod(0o644)
    (folder / "outputs.csv").write_bytes((sets / "cardiac5" / "outputs.csv").read_bytes())
    monkeypatch.setenv("GNET_DATA_DIR", str(tmp_path))
    with pytest.raises(GNetError, match="SHA-256 differs"):
        simulators.independent_runs("cardiac6")

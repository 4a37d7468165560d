import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side; threads would only fight over the cores. Set before a library reads it.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Compiling and plotting make many objects that last. Collecting as often as usual takes a seventh.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """For the libraries that pytest's plug-ins loaded before this file."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@pytest.fixture
def no_pictures(monkeypatch):
    """A report's figures are built but not rendered, which is slow and has its own tests."""
    monkeypatch.setattr("gnet.report.figures.saving.save", lambda figure, stem: b"")


@pytest.fixture
def uci_folder():
    folder = os.environ.get("GNET_DATA_DIR")
    if not folder or not (Path(folder) / "Concrete_Data.xls").exists():
        pytest.skip("needs the UCI files: set GNET_DATA_DIR to their folder")
    return Path(folder)

"""On a file system without flock."""

import errno
import fcntl
import socket
import subprocess
import sys
import threading

import pytest
from support import wait_for

from gnet.bench.results import locks


@pytest.fixture
def lock(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "_PATIENCE", 0.0)

    def make():
        return locks.Lock(tmp_path / "job.lock", make.said.append)

    make.said, make.marker = [], tmp_path / "job.owner"
    return make


def test_it_says_whom_it_waits_for(lock):
    with lock():
        waiter = threading.Thread(target=lambda: lock().__enter__().release())
        waiter.start()
        assert str(lock.marker) in wait_for(lambda: lock.said)[0] and waiter.is_alive()
    waiter.join(30)
    assert not waiter.is_alive() and not lock.marker.exists()


def left_behind(marker):
    """The lease of a process that died without releasing it."""
    code = "import filelock, os, sys\nlease = filelock.SoftFileLease(sys.argv[1], lease_duration=1)"
    subprocess.run(
        [sys.executable, "-c", f"{code}\nlease.acquire()\nos._exit(0)", marker], check=True
    )


def test_a_dead_owners_lock_is_taken_over_at_once(lock, monkeypatch):
    monkeypatch.setattr(locks, "SILENT_SECONDS", 1)
    left_behind(lock.marker)
    assert lock.marker.exists() and lock().take()


def test_another_machines_lock_holds_until_it_falls_silent(lock, monkeypatch):
    monkeypatch.setattr(locks, "SILENT_SECONDS", 1)
    left_behind(lock.marker)
    lock.marker.write_text(lock.marker.read_text().replace(socket.gethostname(), "elsewhere"))
    waiting = lock()
    assert not waiting.take() and wait_for(waiting.take, 20)

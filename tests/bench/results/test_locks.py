"""On a file system without flock."""

import errno
import fcntl
import json
import os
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
        assert f"process {os.getpid()}" in wait_for(lambda: lock.said)[0] and waiter.is_alive()
    waiter.join(30)
    assert not waiter.is_alive() and not lock.marker.exists()


def test_a_dead_owners_lock_is_taken_over(lock):
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        pass
    lock.marker.write_text(json.dumps([socket.gethostname(), process.pid]))
    with lock():
        assert "Took over" in lock.said[0]


def test_another_machines_lock_holds_until_it_falls_silent(lock):
    lock.marker.write_text(json.dumps(["elsewhere", 1]))
    assert not lock().take()
    os.utime(lock.marker, (0, 0))
    with lock():
        assert "Took over" in lock.said[0]

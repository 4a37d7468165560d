"""Locks between runs that share a folder. A dead run's lock never blocks a live one."""

import errno
import json
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil
from filelock import FileLock, Timeout

HEARTBEAT_SECONDS = 10.0
SILENT_SECONDS = 120.0
"""A marker from another machine counts as dead when it has not been touched for this long."""
_PATIENCE = 2.0


def _has_flock(folder: Path) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own.
        return True
    with (folder / "probe").open("ab") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


class Lock:
    """The system's lock, which ends with its holder. Some cluster file systems have none: there
    it is a marker file that names its owner, who touches it for as long as it lives."""

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self._say, self._marker = say, path.with_suffix(".owner")
        self._native = FileLock(path, thread_local=False) if _has_flock(path.parent) else None
        self._released = threading.Event()

    def take(self) -> bool:
        """Without waiting."""
        if self._native is not None:
            try:
                self._native.acquire(blocking=False)
            except Timeout:
                return False
            return True
        with suppress(FileNotFoundError):
            found = self._marker.read_bytes()
            if self._is_dead(found) and self._marker.read_bytes() == found:
                self._say(f"Took over {self._marker}: the run that held it has ended.")
                self._marker.unlink()
        try:
            with self._marker.open("x") as stream:
                json.dump([socket.gethostname(), os.getpid()], stream)
        except FileExistsError:
            return False
        threading.Thread(target=self._beat, daemon=True).start()
        return True

    def release(self) -> None:
        if self._native is not None:
            self._native.release()
        else:
            self._released.set()
            self._marker.unlink(missing_ok=True)

    def describe(self) -> str:
        with suppress(OSError, ValueError, TypeError):
            host, pid = json.loads(self._marker.read_bytes())
            return (
                f"process {pid} on {host} holds {self._marker}. It is taken over when that "
                f"process ends, or is silent for {SILENT_SECONDS:g} s."
            )
        return f"another run on this folder holds its lock in {self._marker.parent}."

    def __enter__(self) -> Self:
        speak_at = time.monotonic() + _PATIENCE
        while not self.take():
            if time.monotonic() > speak_at:
                self._say(f"Waiting: {self.describe()}")
                speak_at = float("inf")
            time.sleep(0.05)
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def _is_dead(self, content: bytes) -> bool:
        with suppress(ValueError, TypeError):
            host, pid = json.loads(content)
            if host == socket.gethostname() and not psutil.pid_exists(pid):
                return True
        return time.time() - self._marker.stat().st_mtime > SILENT_SECONDS

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._marker)

"""Locks between runs that share a folder. A dead run's lock never blocks a live one."""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

SILENT_SECONDS = 120.0
"""A lease from another machine counts as dead when it has not been renewed for this long."""
_PATIENCE = 2.0
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class Lock:
    """The system's lock on a file, which ends with its holder.

    Some cluster file systems have none. There it is a lease that its holder renews, whose silence
    only one and the same `Lock` can notice.
    """

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self._say = say
        self._marker = path.with_suffix(".owner")
        self._lock: BaseFileLock = FileLock(path, thread_local=False, fallback_to_soft=False)

    def take(self) -> bool:
        """Try to take the lock without waiting, and say whether that succeeded."""
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            return False
        except OSError as error:
            if error.errno not in _NO_FLOCK or isinstance(self._lock, SoftFileLease):
                raise
            self._lock = SoftFileLease(
                self._marker, lease_duration=SILENT_SECONDS, thread_local=False
            )
            return self.take()
        return True

    def release(self) -> None:
        """Give the lock up."""
        self._lock.release()

    def describe(self) -> str:
        """Tell the user what is being waited for."""
        return f"another run holds {self._lock.lock_file}. It is taken over if that run dies."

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

"""Runs a command and leaves none of its processes behind.

Usage: guard.py SCRATCH COMMAND... Standard input is passed on, and the command is ended when it
closes, which happens however the runner dies. This is a process of its own because a model may
hold the interpreter lock for hours. It writes the command's exit status to SCRATCH/status.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil

_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """Make orphans our children, even those that started a session of their own."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def end_descendants() -> None:
    """Kill all our descendants, and any that they start in the meantime."""
    for _ in range(100):
        descendants = psutil.Process().children(recursive=True)
        if not descendants:
            return
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(descendants, timeout=1)


def main(scratch: Path, command: list[str]) -> None:
    """Run the command until it ends or the runner goes, and tidy up after it."""
    adopt_orphans()
    job = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
    abandoned = threading.Event()

    def abandon(*_: object) -> None:
        abandoned.set()
        job.kill()

    def watch() -> None:
        for signal_byte in iter(lambda: os.read(0, 1), b""):
            with suppress(OSError):
                job.stdin.write(signal_byte)  # type: ignore[union-attr]
        abandon()

    signal.signal(signal.SIGTERM, abandon)
    threading.Thread(target=watch, daemon=True).start()
    status = job.wait()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(job.pid, signal.SIGKILL)
    end_descendants()
    if abandoned.is_set():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        (scratch / "status").write_text(str(status))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])

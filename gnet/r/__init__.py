"""An R process whose functions Python can call. `session.R` is its other half.

Values travel through files, and never as part of any code.
"""

import os
import shutil
import struct
import subprocess
import tempfile
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gnet.errors import GNetError

INSTALL_R = "install R (on Debian: apt install r-base-core) and put Rscript on the PATH"


class RError(GNetError):
    """An error in R, with R's own message."""


class RWarning(UserWarning):
    """A warning in R, with R's own message."""


class Session:
    """A running R. It ends with this object, or with Python, and leaves no file behind."""

    def __init__(self, *scripts: Path) -> None:
        """Start R with `scripts`, our own R files, whose functions `call` can name."""
        program = shutil.which("Rscript")
        if not program:
            raise RError(f"R is not installed: {INSTALL_R}.")
        self._folder = Path(tempfile.mkdtemp(prefix="gnet-r-"))
        self._calls = self._folder / "calls"
        self._calls.mkdir()
        self._process = subprocess.Popen(
            [program, Path(__file__).with_name("session.R"), self._calls, *scripts],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            # An R that is killed cannot delete its own temporary folder, so that lies in ours.
            env=os.environ | {"TMPDIR": str(self._folder)},
        )
        weakref.finalize(self, _end, self._process, self._folder)
        self._wait()

    def is_alive(self) -> bool:
        """Say whether R is still running."""
        return self._process.poll() is None

    def call(self, function: str, *arguments: Any) -> dict[str, Any]:
        """Call an R function that returns a named list, and pass on its warnings and errors.

        Its numbers come back as flat arrays, and its text as lists of lines.
        """
        for path in self._calls.iterdir():
            path.unlink()
        (self._calls / "request").write_bytes(_encoded([function, list(arguments)]))
        try:
            print(file=self._process.stdin, flush=True)
            self._wait()
        except BaseException:  # R's answer would be taken for that to the next call.
            self._process.kill()
            self._process.wait()
            raise
        answer: dict[str, Any] = {}
        for path in self._calls.glob("*.numbers"):
            answer[path.stem] = np.fromfile(path)
        for path in self._calls.glob("*.text"):
            answer[path.stem] = path.read_text("utf-8", "replace").splitlines()
        for message in answer.pop("warnings"):
            warnings.warn(message, RWarning, stacklevel=2)
        if "error" in answer:
            raise RError(" ".join(answer["error"]))
        return answer

    def _wait(self) -> None:
        """Pass on what R prints, until it prints the folder's name."""
        last_words = ""
        for line in self._process.stdout or ():
            printed, done, _ = line.partition(f"done in {self._folder.name}")
            print(printed, end="")
            if done:
                return
            last_words = line.strip() or last_words
        raise RError(f"R ended with exit status {self._process.wait()}. {last_words}")


def _end(process: "subprocess.Popen[str]", folder: Path) -> None:
    process.communicate()
    shutil.rmtree(folder, ignore_errors=True)


def _encoded(value: Any) -> bytes:
    """Write a word for a value's kind and then its content, as R's `read_value` reads them."""
    if value is None:
        return b"null\0"
    if isinstance(value, str):
        raw = value.encode()
        return b"text\0" + struct.pack("i", len(raw)) + raw
    if isinstance(value, bool):
        return b"logical\0" + struct.pack("i", value)
    if isinstance(value, Mapping):
        return b"table\0" + _encoded(list(value)) + _encoded(list(value.values()))
    if isinstance(value, list | tuple):
        return b"list\0" + struct.pack("i", len(value)) + b"".join(map(_encoded, value))
    array = np.asarray(value, np.float64)
    shape = struct.pack(f"{array.ndim + 1}i", array.ndim, *array.shape)
    return b"numbers\0" + shape + array.tobytes("F")

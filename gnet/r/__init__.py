"""An R process whose functions Python can call. `session.R` is its other half.

Values travel through files, and never as part of any code.
"""

import shutil
import struct
import subprocess
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gnet.errors import GNetError

INSTALL_R = "install R (on Debian: apt install r-base-core) and put Rscript on the PATH"


class RError(GNetError):
    """It holds R's own message."""


class Session:
    """It ends with this object, or with Python."""

    def __init__(self, *scripts: Path) -> None:
        """`scripts` are our own R files, whose functions `call` can name."""
        if not (program := shutil.which("Rscript")):
            raise RError(f"R is not installed: {INSTALL_R}.")
        self._folder = Path(tempfile.mkdtemp(prefix="gnet-r-"))
        self._process = subprocess.Popen(
            [program, Path(__file__).with_name("session.R"), self._folder, *scripts],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        weakref.finalize(self, _end, self._process, self._folder)
        self._wait()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: str, *arguments: Any) -> dict[str, Any]:
        """The function must return a named list. Its numbers come back as flat arrays, and its
        text as lists of lines."""
        for path in self._folder.iterdir():
            path.unlink()
        (self._folder / "request").write_bytes(_encoded([function, list(arguments)]))
        try:
            print(file=self._process.stdin, flush=True)
            self._wait()
        except BaseException:  # Its answer would be taken for that to the next call.
            self._process.kill()
            self._process.wait()
            raise
        found: dict[str, Any] = {p.stem: np.fromfile(p) for p in self._folder.glob("*.numbers")}
        for path in self._folder.glob("*.text"):
            found[path.stem] = path.read_text("utf-8", "replace").splitlines()
        if "error" in found:
            raise RError(" ".join(found["error"]))
        return found

    def _wait(self) -> None:
        """Passes on what R prints, until it prints the folder's name."""
        last = ""
        for line in self._process.stdout or ():
            before, done, _ = line.partition(f"done in {self._folder.name}")
            print(before, end="")
            if done:
                return
            last = line.strip() or last
        raise RError(f"R ended with exit status {self._process.wait()}. {last}")


def _end(process: "subprocess.Popen[str]", folder: Path) -> None:
    process.communicate()
    shutil.rmtree(folder, ignore_errors=True)


def _encoded(value: Any) -> bytes:
    """A word for its kind and then its content, as `read_value` reads them."""
    if value is None:
        return b"null\0"
    if isinstance(value, str):
        return b"text\0" + struct.pack("i", len(raw := value.encode())) + raw
    if isinstance(value, bool):
        return b"logical\0" + struct.pack("i", value)
    if isinstance(value, Mapping):
        return b"table\0" + _encoded([*value]) + _encoded([*value.values()])
    if isinstance(value, list | tuple):
        return b"list\0" + struct.pack("i", len(value)) + b"".join(map(_encoded, value))
    array = np.asarray(value, np.float64)
    shape = struct.pack(f"{array.ndim + 1}i", array.ndim, *array.shape)
    return b"numbers\0" + shape + array.tobytes("F")

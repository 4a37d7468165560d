"""Files that are either whole or absent, and archives of arrays that run no code."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gnet.errors import GNetError

MAX_ARCHIVE_BYTES = 16 * 2**30
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, MemoryError, RuntimeError)


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path` and rename on success, so a failure keeps what was there."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text as UTF-8, either whole or not at all."""
    with atomic(path) as stream:
        stream.write(text.encode("utf-8", "replace"))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write named arrays as an npz file, either whole or not at all."""
    with atomic(path) as stream:
        np.savez(stream, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> dict[str, Any]:
    """Read all the arrays of an npz file. Pickled members are refused."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_ARCHIVE_BYTES:
                    raise ValueError("it unpacks to more than 16 GiB")
                return {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
        except _DAMAGE as error:
            raise GNetError(
                f"{path} is truncated, damaged or not a file written by gnet ({error})."
            ) from error

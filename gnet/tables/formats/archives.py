"""Tables that are compressed, or packed into a zip archive."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from gnet.errors import GNetError
from gnet.tables.cells import fold

ZIP = b"PK\x03\x04"
_OPENERS = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh91AY": bz2.open}
"""Each kind of compression, by the bytes with which its files start."""
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_WORKBOOK_PARTS = ("xl/", "[Content_Types]", "META-INF/")


def unpacked(raw: bytes, path: Path, pick: str | None, limit: int) -> bytes:
    """Return what a compressed file holds. Any other file is returned as it is.

    Workbooks and npz files are zip archives too, but have readers of their own. `pick` names one
    of several files in an archive.
    """
    try:
        for start, opener in _OPENERS.items():
            if raw.startswith(start):
                return _read(opener(io.BytesIO(raw)), path, limit)  # type: ignore[operator]
        if not raw.startswith(ZIP):
            return raw
        archive = zipfile.ZipFile(io.BytesIO(raw))
        names = [name for name in archive.namelist() if _is_content(name)]
        if any(name.startswith(_WORKBOOK_PARTS) for name in names) or is_npz(raw):
            return raw
        chosen = [name for name in names if pick and _is_called(name, pick)] or names
        if len(chosen) != 1:
            content = ", ".join(names[:20]) or "no file"
            raise GNetError(f"{path} holds {content}. Pick one file with --sheet.")
        return _read(archive.open(chosen[0]), path, limit)
    except _DAMAGE as error:
        raise GNetError(f"{path} is damaged, cut short or protected: {error}") from None


def is_npz(raw: bytes) -> bool:
    """Say whether these bytes are a zip archive of NumPy arrays."""
    names = zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(ZIP) else []
    return bool(names) and all(name.endswith(".npy") for name in names)


def _is_called(member: str, name: str) -> bool:
    return fold(name) in (fold(member), fold(PurePosixPath(member).name))


def _is_content(member: str) -> bool:
    """Say whether a member is neither a folder nor something that macOS adds to an archive."""
    is_hidden = member.startswith("__MACOSX/") or PurePosixPath(member).name.startswith(".")
    return not (member.endswith("/") or is_hidden)


def _read(stream: IO[bytes], path: Path, limit: int) -> bytes:
    content = stream.read(limit + 1)
    if len(content) > limit:
        raise GNetError(f"{path} unpacks to more than the limit, {limit >> 20} MiB.")
    return content

"""Data files: from GNET_DATA_DIR, or from the cache, or downloaded once and checked by hash."""

import hashlib
import os
import sys
from pathlib import Path

from gnet.errors import GNetError

RETRIES = 2


def cache_folder() -> Path:
    """Return the folder that holds downloads."""
    import pooch

    return Path(os.environ.get("GNET_CACHE_DIR") or pooch.os_cache("gnet-bench")).expanduser()


def users_folder() -> Path:
    """Return the folder in which a user puts files by hand."""
    return Path(os.environ.get("GNET_DATA_DIR") or cache_folder()).expanduser()


def checked_file(url: str, sha256: str, name: str) -> Path:
    """Return the user's copy of a published file, or else download it. Both are checked by hash."""
    path = users_folder() / name
    if not path.is_file():
        return download(url, sha256, name, f"Fetch it elsewhere and put it as {name}")
    if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
        raise GNetError(f"{path} is not the published file: its SHA-256 differs. Get {url}.")
    return path


def download(url: str, sha256: str, name: str, advice: str) -> Path:
    """Return the cached file `name`. A download that fails or is cut short leaves nothing."""
    import pooch

    fetcher = pooch.create(
        cache_folder(), "", registry={name: sha256}, urls={name: url}, retry_if_failed=RETRIES
    )
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=30)
    try:
        return Path(fetcher.fetch(name, downloader=downloader))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 is wrong" if type(error) is ValueError else type(error).__name__
        raise GNetError(
            f"Cannot download {url} ({cause}). {advice} in {users_folder()}, "
            "or in any folder that GNET_DATA_DIR names."
        ) from error

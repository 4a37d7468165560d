"""Data files: from GNET_DATA_DIR, or from the cache, or downloaded once and checked by hash."""

import os
import sys
from pathlib import Path

from gnet.errors import GNetError

RETRIES = 2


def cache_folder() -> Path:
    import pooch

    return Path(os.environ.get("GNET_CACHE_DIR") or pooch.os_cache("gnet-bench")).expanduser()


def users_folder() -> Path:
    """Where a user puts files by hand."""
    return Path(os.environ.get("GNET_DATA_DIR") or cache_folder()).expanduser()


def download(url: str, sha256: str, name: str, advice: str) -> Path:
    """The cached file `name`. A download that fails or is cut short leaves nothing behind."""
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

"""Download and read SAS transport files."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import BalanceError
from .._runtime.progress import tick

_HEADER = b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!"
_RECORD = 80
_RETRIES = 2


def read_xport(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        if file.read(len(_HEADER)) != _HEADER:
            raise ValueError("it is not a SAS transport file (a web page, perhaps).")
    if path.stat().st_size % _RECORD:
        raise ValueError("it is cut short.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        table = pd.read_sas(path, format="xport").select_dtypes("number")
    # pandas reads a zero as 5.4e-79, and the format's base-16 fractions can miss the last bit.
    return table.round(10)


def download(address: str, timeout: float, read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """`read` of the cached file. A file that `read` refuses never stays in the cache."""
    import pooch

    file_name = address.rpartition("/")[2]

    def fetch(url: str, target: str, owner: Any) -> None:
        bar = _Ticks(f"Downloading {file_name}")
        pooch.HTTPDownloader(progressbar=bar, chunk_size=1 << 16, timeout=timeout)(url, target, owner)
        read(Path(target))

    folder = Path(os.environ.get("BALANCE_MAGIC_CACHE") or pooch.os_cache("balance-magic")).expanduser()
    # The name under which earlier releases cached it.
    name = f"{hashlib.md5(address.encode(), usedforsecurity=False).hexdigest()}-{file_name}"
    try:
        if (folder / name).exists():
            with suppress(ValueError):
                return read(folder / name)
            (folder / name).unlink()
        store = pooch.Pooch(folder, "", registry={name: None}, urls={name: address}, retry_if_failed=_RETRIES)
        return read(Path(store.fetch(name, downloader=fetch)))
    except (OSError, ValueError) as error:
        raise BalanceError(
            f"Cannot download {address}: {str(error).rstrip('.')}. Try again, or put the five NHANES files in a "
            "folder and pass it as source=, or name it in BALANCE_MAGIC_NHANES."
        ) from None


@dataclass
class _Ticks:
    """The progress bar that pooch expects."""

    stage: str
    total: int = 0
    done: int = 0

    def update(self, size: int) -> None:
        self.done += size
        tick(self.stage, min(1, self.done / self.total) if self.total else 0)

    def reset(self) -> None:
        self.done = 0

    close = reset

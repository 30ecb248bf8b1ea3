"""Download and read SAS transport files."""

from __future__ import annotations

import http.client
import os
import urllib.request
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import BalanceError
from .._progress import tick

_HEADER = b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!"
_RECORD = 80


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


def download(address: str, timeout: float) -> Path:
    """The cached file. pooch moves it into place only once it has arrived whole and been read."""
    import pooch

    def fetch(url: str, target: str, _: Any) -> None:
        with urllib.request.urlopen(url, timeout=timeout) as response, open(target, "wb") as file:
            size = int(response.headers.get("Content-Length") or 0)
            while chunk := response.read1(1 << 16):
                file.write(chunk)
                tick(f"Downloading {url.rpartition('/')[2]}", file.tell() / size if size else 0)
            if file.tell() < size:
                raise ValueError(f"the connection was cut after {file.tell():,} of {size:,} bytes.")
        read_xport(Path(target))

    folder = os.environ.get("BALANCE_MAGIC_CACHE") or pooch.os_cache("balance-magic")
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # its advice on hashes is for package authors
    try:
        return Path(pooch.retrieve(address, known_hash=None, path=folder, downloader=fetch))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise BalanceError(
            f"Cannot download {address}: {str(error).rstrip('.')}. Try again, or put the five NHANES files in a "
            "folder and pass it as source=, or name it in BALANCE_MAGIC_NHANES."
        ) from None
    finally:
        logger.setLevel(level)

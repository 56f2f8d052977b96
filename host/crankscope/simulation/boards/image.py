"""Finds the MicroPython image that the emulated board runs."""

import hashlib
import os
import urllib.request
from pathlib import Path

from crankscope.errors import BoardError
from crankscope.files import replacing

NAME = "RPI_PICO-20250415-v1.25.0.uf2"
SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"
URL = f"https://micropython.org/resources/firmware/{NAME}"
HOW_TO_GET_IT = f"Save {URL} in ~/.cache/rp2040py/, or set CRANKSCOPE_UF2 to its path"
DOWNLOAD_TIMEOUT_S = 20


def image_path() -> Path:
    return Path(os.environ.get("CRANKSCOPE_UF2") or Path.home() / ".cache" / "rp2040py" / NAME)


def _check(content: bytes, origin: object) -> None:
    if hashlib.sha256(content).hexdigest() != SHA256:
        raise BoardError(f"{origin} is not the stock {NAME}: its SHA-256 differs. {HOW_TO_GET_IT}")


def find_image() -> Path:
    """Downloads it into the cache if it is not there, unless CRANKSCOPE_UF2 names another place."""
    path = image_path()
    if path.is_file():
        _check(path.read_bytes(), path)
        return path.resolve()
    if os.environ.get("CRANKSCOPE_UF2"):
        raise BoardError(f"CRANKSCOPE_UF2 names {path}, which is not a file. {HOW_TO_GET_IT}")
    try:
        with urllib.request.urlopen(URL, timeout=DOWNLOAD_TIMEOUT_S) as response:
            content = response.read()
    except OSError as error:
        raise BoardError(
            f"the emulated board needs {NAME}, and the download failed ({error}). {HOW_TO_GET_IT}"
        ) from error
    _check(content, URL)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path

"""The files in which Numba keeps a kernel's machine code.

Numba repairs no damaged file, and runs whatever code it finds, so each file of code gets a checksum beside it.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


class CacheFiles:
    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        self._folder = Path(folder)
        self._pattern = f"{Path(function.__code__.co_filename).stem}*.{function.__name__}-*"

    def seal(self) -> None:
        for path in self._ending("nbc"):
            with suppress(OSError):
                path.with_suffix(".crc").write_bytes(_checksum(path))

    def are_intact(self) -> bool:
        for seal in self._ending("crc"):
            with suppress(OSError):  # code that cannot be read is compiled again
                if seal.read_bytes() != _checksum(seal.with_suffix(".nbc")):
                    return False
        return True

    def have_code(self) -> bool:
        return bool(self._ending("nbc"))

    def discard(self) -> None:
        """The code goes before its index, so that a new index never points at old code."""
        for suffix in ("nbc", "nbi", "crc"):
            for path in self._ending(suffix):
                with suppress(OSError):
                    path.unlink()

    def _ending(self, suffix: str) -> list[Path]:
        return list(self._folder.glob(f"{self._pattern}.{suffix}"))


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())

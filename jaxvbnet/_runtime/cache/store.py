"""The cache's folder: private, bounded, and safe for several processes. No failure of the disk gets past it."""

import hashlib
import os
import stat
import tempfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import jax
from platformdirs import user_cache_dir

VARIABLE = "JAXVBNET_CACHE"

_OFF, _ON = ("off", "0", "false", "no"), ("on", "1", "true", "yes", "")
_MOST_BYTES = 256 * 2**20
_SUFFIX = ".program"  # no other file is ever deleted
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Store:
    """Bytes by key. An entry that is missing, damaged or not to be trusted reads as None."""

    root: Path
    most_bytes: int = _MOST_BYTES

    @property
    def folder(self) -> Path:
        """Users who share a root have a folder each."""
        return self.root / (f"programs-{os.geteuid()}" if os.name == "posix" else "programs")

    def read(self, key: str) -> bytes | None:
        path = self.folder / f"{key}{_SUFFIX}"
        with suppress(OSError):
            if not _is_private(self.folder.lstat()):
                return None
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, packed = file.read(_CHECKSUM_BYTES), file.read()
            if checksum == _checksum(key, packed):
                with suppress(OSError):
                    os.utime(path)
                return zlib.decompress(packed)
        return None

    def write(self, key: str, content: bytes) -> None:
        packed = zlib.compress(content, 1)
        if len(packed) > self.most_bytes or not self.is_writable():
            return
        with suppress(OSError):
            handle, partial = tempfile.mkstemp(_SUFFIX, "partial-", self.folder)
            try:
                with open(handle, "wb") as file:
                    file.write(_checksum(key, packed) + packed)
                os.replace(partial, self.folder / f"{key}{_SUFFIX}")
            finally:
                Path(partial).unlink(missing_ok=True)
            self._evict()

    def is_writable(self) -> bool:
        """Makes the folder if need be."""
        with suppress(OSError):
            for folder in (self.root, self.folder):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return _is_private(self.folder.lstat()) and os.access(self.folder, os.W_OK)
        return False

    def _evict(self) -> None:
        """The least recently used entries go first, and in time so does what a killed process left half written."""
        entries = []
        for path in self.folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError):  # another process came first
                entries.append((path.stat(), path))
        room = self.most_bytes
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            if (room := room - status.st_size) < 0:
                with suppress(OSError):
                    path.unlink()


def chosen_store() -> Store | None:
    """The library's own variable decides, or else the settings of JAX's cache. None if the cache is off."""
    stated, settings = os.environ.get(VARIABLE, ""), jax.config.values
    of_jax, limit = settings["jax_compilation_cache_dir"], settings["jax_compilation_cache_max_size"]
    if stated.lower() in _OFF or (not stated and (not settings["jax_enable_compilation_cache"] or of_jax == "")):
        return None
    try:
        if stated.lower() not in _ON:
            root = stated
        else:
            root = of_jax if of_jax and "://" not in str(of_jax) else user_cache_dir("jaxvbnet")
        return Store(Path(root).expanduser().absolute(), limit if limit >= 0 else _MOST_BYTES)
    except (OSError, RuntimeError):  # there is no home folder, or no current one
        return None


def _is_private(status: os.stat_result) -> bool:
    """An entry is code, so nobody else may have written it. On Windows, the profile's access lists see to that."""
    if os.name != "posix":
        return True
    others_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == os.geteuid() and not others_write and not stat.S_ISLNK(status.st_mode)


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()

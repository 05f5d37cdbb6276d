"""Keeps compiled programs between commands.

Whoever can write to the cache can run code in its reader, so it is used only if it is private.
"""

import hashlib
import os
import platform
import stat
from contextlib import suppress
from pathlib import Path

_MOST_BYTES = 500_000_000


def use_private_cache() -> None:
    """Point JAX, which must not be loaded yet, to the cache. A user's own settings come first."""
    folder = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else private_folder()
    if folder is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def private_folder() -> Path | None:
    """The cache for this kind of processor, if nobody else can change it."""
    if not hasattr(os, "getuid"):
        return None
    with suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        base = base if base.is_absolute() else Path.home() / ".cache"
        folder = base.resolve() / "jaxring" / _processor()
        for level in (base, folder.parent, folder):
            level.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        mine = status.st_uid == os.getuid() and not status.st_mode & 0o077
        if mine and all(map(_is_guarded, (folder, *folder.parents))):
            return folder
    return None


def _is_guarded(folder: Path) -> bool:
    """Whether nobody else can replace what a folder holds."""
    status = folder.lstat()
    shared = status.st_mode & 0o022 and not status.st_mode & stat.S_ISVTX
    return stat.S_ISDIR(status.st_mode) and status.st_uid in (0, os.getuid()) and not shared


def _processor() -> str:
    """Machines that share a home folder may have different instructions."""
    kind = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo", errors="replace") as lines:
        kind = next(line for line in lines if line.startswith(("flags", "Features")))
    return hashlib.sha256(f"{platform.machine()} {kind}".encode()).hexdigest()[:16]

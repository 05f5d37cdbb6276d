"""Keeps compiled programs between processes.

Whoever can write to the cache can run code in its reader, so it is used only if it is private.
"""

import hashlib
import os
import platform
import stat
import sys
from contextlib import suppress
from pathlib import Path

_MOST_BYTES = 500_000_000
_forgotten: set[str] = set()


def use_cache() -> Path | None:
    """Keep compiled programs on disk, as the command does, so that later processes start sooner.

    This changes JAX's settings for the whole process, and for those that it starts. If JAX has a
    cache already, that one stays.

    Returns:
        The cache's folder, or None if there is none that only you can change.

    Examples:
        >>> jr.use_cache()  # doctest: +SKIP
    """
    jax = sys.modules.get("jax")
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if jax is not None:
        chosen = jax.config.jax_compilation_cache_dir
    if chosen is not None:
        return Path(chosen) if chosen else None
    folder = private_folder()
    if folder is None:
        return None
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    for name, value in settings.items():
        # JAX reads the environment only as it loads, and loading it here would slow --help.
        if name.upper() not in os.environ:
            os.environ[name.upper()] = str(value)
            if jax is not None:
                jax.config.update(name, value)
    return folder


def forget(program: str) -> bool:
    """Remove the entries of a program from jaxring's cache. True the first time in a process."""
    folder, is_first = private_folder(), not _forgotten
    _forgotten.add(program)
    for entry in folder.glob(f"{program}-*") if folder else ():
        with suppress(OSError):
            entry.unlink()
    return is_first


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

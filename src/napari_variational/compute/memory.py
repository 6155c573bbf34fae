"""Refusing a job that would not fit, before anything is allocated."""

from pathlib import Path

import psutil

_ALWAYS_FITS = 1 << 26
_CGROUP = Path("/sys/fs/cgroup")


class TooLargeError(ValueError, MemoryError):
    """The job needs more memory than is free."""


def free_bytes() -> int:
    """Free memory, within the limit of a container or a cluster job."""
    free = int(psutil.virtual_memory().available)
    try:
        group = _CGROUP / Path("/proc/self/cgroup").read_text().split("0::/")[1].strip()
    except (OSError, IndexError):
        return free
    for folder in (group, *group.parents):
        try:
            limit = int((folder / "memory.max").read_text())
            # Cached files count as used, but make way; "anon" is what does not.
            used = int((folder / "memory.stat").read_text().split("anon ")[1].split()[0])
        except (OSError, ValueError, IndexError):
            continue
        free = min(free, limit - used)
    return free


def require(needed: float, what: str) -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB "
            "is free. Work on a crop or on slices, or downsample it."
        )

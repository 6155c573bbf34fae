"""Refusing a job that would not fit, before anything is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_ALWAYS_FITS = 1 << 26
_CGROUP = Path("/sys/fs/cgroup")


class TooLargeError(ValueError, MemoryError):
    """The job needs more memory than is free."""


def free_bytes() -> int:
    """Free memory, within the limit of a container or a cluster job."""
    return min([int(psutil.virtual_memory().available), *_room_under_limits()])


def _room_under_limits() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):  # ulimit -v
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms
    # Cached files count as used, but make way; "anon" and "total_rss" are what does not.
    for mark, root, limit_file, used_key in (
        ("0::/", _CGROUP, "memory.max", "anon "),
        (":memory:/", _CGROUP / "memory", "memory.limit_in_bytes", "total_rss "),
    ):
        try:
            group = root / Path("/proc/self/cgroup").read_text().split(mark)[1].split("\n")[0]
        except (OSError, IndexError):
            continue
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError, IndexError):
                used = int((folder / "memory.stat").read_text().split(used_key)[1].split()[0])
                yield int((folder / limit_file).read_text()) - used


def require(needed: float, what: str) -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB "
            "is free. Work on a crop, or in tiles: “Apply to the whole volume” in a panel, "
            "`variational run` with a .zarr output, or `batch.run` in Python."
        )

"""Refusing a job that would not fit, before anything is allocated."""

import sys
from collections.abc import Iterator
from contextlib import suppress

import psutil

from napari_variational.compute.numerics import cgroups

_ALWAYS_FITS = 1 << 26
_DASK_ENDS_AT = 0.95  # of its limit, a worker is killed


class TooLargeError(ValueError, MemoryError):
    """The job needs more memory than is free."""


def free_bytes() -> int:
    """Free memory, within the limit of a container, a cluster job or a Dask worker."""
    return max(min([int(psutil.virtual_memory().available), *_room_under_limits()]), 0)


def _room_under_limits() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):  # ulimit -v
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms
    yield from cgroups.memory_rooms()
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no task of a Dask worker
            if limit := distributed.get_worker().memory_manager.memory_limit:
                yield int(_DASK_ENDS_AT * limit) - psutil.Process().memory_info().rss


def require(needed: float, what: str) -> None:
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB "
            "is free. Work on a crop, or in tiles: “Apply to the whole volume” in a panel, "
            "`variational run` with a .zarr output, or `batch.run` in Python."
        )

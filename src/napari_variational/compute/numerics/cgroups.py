"""The limits that a container or a cluster's job sets on this process, on Linux."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def memory_rooms() -> Iterator[int]:
    """The bytes left under each limit."""
    for folder in _groups("memory"):
        # Cached files count as used, but make way; "anon" and "total_rss" are what does not.
        for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError):
                most, words = int((folder / limit).read_text()), _words(folder / "memory.stat")
                yield most - int(words[words.index(used) + 1])


@cache
def core_quotas() -> tuple[int, ...]:
    """The cores' worth of time that each limit allows, rounded up."""
    quotas = []
    for folder in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit is "max", or in version 1 it is −1
                quota, period = (int(word) for name in names for word in _words(folder / name))
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return tuple(quotas)


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and those above it, in version 2 and in version 1."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (_ROOT / controllers / part for part in (group, *group.parents))


def _words(path: Path) -> list[str]:
    return path.read_text().split()

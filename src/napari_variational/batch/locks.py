"""One run at a time for an output. The system frees the lock of a run that is killed."""

import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path


def on_output(output: Path) -> AbstractContextManager[None]:
    # The name itself may leave no room for more, and its letter case may not count.
    owner = zlib.crc32(os.fsencode(output.name.casefold()))
    return holding(output.absolute().with_name(f".{owner:08x}.lock"), output)


@contextmanager
def holding(path: Path, guarded: Path) -> Iterator[None]:
    import filelock

    lock = filelock.FileLock(path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"{guarded}: another run has it, and is writing there. Wait for that run, or stop it."
        ) from None
    except (OSError, NotImplementedError):
        pass  # some network drives have no locks; one that cannot be written to says so later
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):  # on Windows, releasing removes it
                path.unlink()  # while it is held, or another run might have taken it
            lock.release()

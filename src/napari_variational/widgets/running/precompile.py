"""Compiling the kernels while the user is still looking at the panel."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress

import psutil

from napari_variational.compute.core import catalogue

_started: list[subprocess.Popen[bytes]] = []


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):  # at its low priority, it may be slow to go
        process.wait(5)


def in_background(first: str = "rof") -> None:
    """Once for each process. Numba compiles under the GIL, so a thread would stall the window."""
    if _started or os.environ.get("VARIATIONAL_PRECOMPILE") == "0":
        return
    order = dict.fromkeys([first, *catalogue.names()])
    command = [sys.executable, "-P", "-m", "napari_variational", "compile", "--defaults", *order]
    with suppress(OSError, psutil.Error):  # then each model compiles when it first runs
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        _started.append(process)
        atexit.register(_end, process)
        psutil.Process(process.pid).nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))

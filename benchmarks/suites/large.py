"""Tiles and workers, on a float32 Zarr of 4 GiB (or of `VARIATIONAL_GIB`) and on a tenth of it.
The volume is a lattice of cells with nuclei, under shading, with noise at 8 % of the contrast.

Each run is the command at its defaults, from Zarr to OME-Zarr, in a process of its own. A tiled run
is told that 2 GiB are free, so that it tiles by itself. The in-memory run is that on the tenth;
both times include reading and writing, but not start-up. Peak memory is the process's resident set.
The preview is a 512² region of one slice in a panel, from Run until it has settled. The suite needs
about 15 minutes and 10 GiB of disk.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import zarr

from benchmarks.suites.panels import wait_until
from benchmarks.tools import Array, Row, seconds
from napari_variational import batch
from napari_variational.compute.numerics.threads import thread_count
from napari_variational.io import files
from napari_variational.io.ome_zarr import boxes
from napari_variational.widgets import launch
from napari_variational.widgets.sources.layer_files import as_layer
from napari_variational.widgets.sources.region import VISIBLE

GIB = 1 << 30
COMMAND = """
import sys
from napari_variational import cli
from napari_variational.compute.core import memory
if free := int(sys.argv[1]):
    memory.free_bytes = lambda: free
sys.exit(cli.main(sys.argv[2:]))
"""


def cells(box: tuple[slice, ...]) -> Array:
    z, y, x = (axis.astype(np.float32) for axis in np.ogrid[box])
    wave = np.cos(z / 9.7) + np.cos(y / 8.3) + np.cos(x / 11.1)
    clean = np.float32(500) * (wave > 0.6) + np.float32(500) * (wave > 2)
    clean *= 1 + 0.1 * np.sin(y / 70) * np.sin(x / 90)
    noise = np.random.default_rng([part.start for part in box]).standard_normal(clean.shape, "f4")
    return np.rint(400 + clean + 80 * noise)


def volume(path: Path, gib: float) -> int:
    shape = (round((gib * GIB / 4) ** (1 / 3)),) * 3
    array = zarr.create_array(path, shape=shape, chunks=(64,) * 3, dtype="f4")
    for box in boxes(shape, (64, 256, 256)):
        array[box] = cells(box)
    return array.size


def command(model: str, source: Path, output: Path, free: int = 0) -> tuple[float, int]:
    """Seconds, and peak bytes."""
    words = [str(free), "run", model, source, "-o", output, "--overwrite"]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-c", COMMAND, *words], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{model} failed on {source}")
    return time.perf_counter() - start, peak


def agreement(model: str, first: Path, second: Path) -> Row:
    tiled, whole = (zarr.open_array(path / "0", mode="r") for path in (first, second))
    worst, equal, low, high = 0.0, 0, np.inf, -np.inf
    for box in boxes(whole.shape, (64, 512, 512)):
        a, b = tiled[box].astype("f4"), whole[box]
        worst, equal = max(worst, np.abs(a - b).max()), equal + np.count_nonzero(a == b)
        low, high = min(low, b.min()), max(high, b.max())
    what = f"`{model}`: tiled against whole on the tenth"
    if whole.dtype.kind == "f":
        return Row(
            f"{what}, worst voxel in the result's range", worst / (high - low), "{:.2%}", None, 0.01
        )
    return Row(f"{what}, labels equal", equal / whole.size, "{:.3%}", 0.999)


def preview(folder: Path) -> Row:
    array = zarr.create_array(folder / "huge.zarr", shape=(2000,) * 3, chunks=(64,) * 3, dtype="u2")
    slab = np.s_[960:1024, 640:1344, 640:1344]
    array[slab] = cells(slab).clip(0)
    data, state, kind = as_layer(files.read(folder / "huge.zarr"), "huge")
    panel = launch.open_layer((data, state | {"contrast_limits": (0, 1600)}, kind), "rof")
    panel.scope.value, corners = VISIBLE, itertools.count(740)

    def settle() -> None:
        panel.let_go()
        at = next(corners)  # another each time, or the region would not be read again
        panel.source.value.corner_pixels = np.array([[0, at, at], [0, at + 511, at + 511]])
        panel.run()
        wait_until(lambda: panel.idle)
        assert panel.shown.final and panel.shown.job.region.shape[0] == 1

    try:
        taken = seconds(settle, 3)
    finally:
        panel.viewer.close()
    return Row("`rof`: preview in a lazy 2000³ volume", taken, "{:.2f} s", None, 1)


def two_workers(source: Path, folder: Path) -> Row:
    import distributed

    times = []
    for count in (1, 2):
        options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
        with (
            distributed.LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            how = {"scheduler": client, "overwrite": True}
            batch.run("rof", folder / "small.zarr", folder / "out.zarr", tile=32, **how)
            start = time.perf_counter()
            batch.run("rof", source, folder / "out.zarr", tile=128, **how)
            times.append(time.perf_counter() - start)
    note = f"{times[1]:.1f} s against {times[0]:.1f} s"
    what = "`rof --tile 128` on the tenth: two single-threaded workers against one"
    return Row(what, times[0] / times[1], "{:.2f} ×", 1.7, note=note)


def rows() -> Iterator[Row]:
    gib = float(os.environ.get("VARIATIONAL_GIB", 4))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield preview(folder)
        small, tenth, full = (folder / f"{size}.zarr" for size in ("small", "tenth", "full"))
        out, whole = folder / "out.zarr", folder / "whole.zarr"
        _, few, many = volume(small, 0.001), volume(tenth, gib / 10), volume(full, gib)
        for model in ("rof", "multilayer"):
            command(model, small, out)  # compiles
            start_up = command(model, small, out)[0]
            in_memory = (command(model, tenth, whole)[0] - start_up) / few
            lesser_peak = command(model, tenth, out, 2 * GIB)[1]
            yield agreement(model, out, whole)
            taken, peak = command(model, full, out, 2 * GIB)
            what, tiled = f"`{model}` on {gib:g} GiB", (taken - start_up) / many
            yield Row(f"{what}: peak memory", peak / GIB, "{:.2f} GiB", None, 1.5)
            yield Row(
                f"{what}: the same, against a tenth", peak / lesser_peak, "{:.2f} ×", None, 1.2
            )
            note = f"{1e9 * tiled:.0f} ns against {1e9 * in_memory:.0f} ns"
            yield Row(
                f"{what}: time a voxel, against in memory",
                tiled / in_memory,
                "{:.2f} ×",
                None,
                1.5,
                note,
            )
            hours = 0.5e12 * tiled * thread_count() / 100 / 3600
            what = f"`{model}`: an estimate, not measured, for 1 TB of 16-bit voxels on 100 cores"
            yield Row(what, hours, "{:.1f} h")
        yield two_workers(tenth, folder)

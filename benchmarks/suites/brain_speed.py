"""The brain models' speed and memory, and the whole way from a head to volumes beside a peer. The
scans are those of the suite above.

The peer strips the skull with brainextractor, a port of FSL's BET, on a 1 mm copy of the head. Then
come ANTs' N4 and Atropos (`kmeans[3]`, MRF 0.2, 5 iterations), whose probabilities give its volumes.
It is timed once, after its kernels are compiled and without reading the file. It needs an environment
of its own: `pip install antspyx brainextractor` there, and set `VARIATIONAL_ANTS` to its `python`.
"""  # noqa: E501

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import tools
from benchmarks.brain_tools import TISSUES, brainweb_volumes, ibsr, load, score
from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.widgets import launch, samples
from napari_variational.widgets.sources.region import SLICE, WHOLE

PEER = """
import sys, time, ants, nibabel, numpy as np
from brainextractor import BrainExtractor
from scipy.ndimage import zoom

def extractor(values):
    return BrainExtractor(nibabel.Nifti1Image(values, np.eye(4)))

folder, spacing = sys.argv[1], np.array(sys.argv[2:], float)
scan = np.load(folder + "/scan.npy").astype("float32")
extractor(scan).run(iterations=1)
start = time.perf_counter()
bet = extractor(zoom(scan, spacing, order=1))
bet.run()
fine = bet.compute_mask().astype("float32")
brain = zoom(fine, np.divide(scan.shape, fine.shape), order=1) > 0.5
image = ants.from_numpy(scan, spacing=spacing.tolist())
mask = image.new_image_like(brain.astype("float32"))
corrected = ants.n4_bias_field_correction(image, mask)
result = ants.atropos(a=corrected, x=mask, i="kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
volumes = [part.numpy().sum() * spacing.prod() / 1000 for part in result["probabilityimages"]]
seconds = time.perf_counter() - start
np.savez(folder + "/out", labels=result["segmentation"].numpy(), volumes=volumes, seconds=seconds)
"""


def first_contours() -> Iterator[Row]:
    from benchmarks.suites.panels import wait_until

    panel = launch.open_layer(samples.brain()[0], "brain_tissue")
    for scope in (WHOLE, SLICE):
        panel.scope.value, delays = scope, []
        for _ in range(4):
            panel.let_go()  # no warm start
            start = time.perf_counter()
            panel.run()
            wait_until(lambda: panel.shown is not None)
            delays.append(time.perf_counter() - start)
            wait_until(lambda: panel.idle)
        what = f"MNI template, {scope.lower()}: from Run to the first contours"
        yield Row(what, statistics.median(delays[1:]), "{:.2f} s", at_most=0.5)
    panel.viewer.close()


def against_the_peer() -> Iterator[Row]:
    if not (python := os.environ.get("VARIATIONAL_ANTS")):
        raise tools.NoData("VARIATIONAL_ANTS does not name a Python that has the peer")
    (scan, placed), brain = load("heads/brainweb_t1"), load("heads/brainweb_mask")[0] > 0
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "scan.npy", scan)
        subprocess.check_output([python, "-I", "-c", PEER, folder, *map(str, placed["spacing"])])
        with np.load(Path(folder) / "out.npz") as file:
            peer = dict(file)
    solve = partial(compute.brain_tissue, scan, **placed)
    ours, what = solve(), "BrainWeb, head to volumes"
    yield tools.speed_up(f"{what}: speed", tools.seconds(solve, 3), float(peer["seconds"]))
    truth = (load("heads/brainweb_fractions")[0].argmax(axis=-1) + 1) * brain
    for name, measure in [
        ("Dice of the mask", lambda labels: tools.dice(labels > 0, brain)),
        ("mean Dice of grey and white matter", partial(score, truth=truth)),
    ]:
        note = f"peer: {measure(peer['labels']):.3f}"
        yield Row(f"{what}: {name}", measure(ours.labels), "{:.3f}", note=note)
    errors = 100 * (
        np.array([ours.fraction_volumes, peer["volumes"]]) / brainweb_volumes(brain) - 1
    )
    for name, own, other in zip(TISSUES, *errors, strict=True):
        yield Row(f"{what}: error of {name}", own, "{:+.1f} %", note=f"peer: {other:+.1f} %")


def rows() -> Iterator[Row]:
    yield from first_contours()
    head, placed = load("heads/colin_t1")
    for model, target in ((compute.brain_mask, 5), (compute.brain_tissue, None)):
        seconds = tools.seconds(partial(model, head, **placed), 3)
        yield Row(f"Colin27, a 1 mm head: `{model.__name__}`", seconds, "{:.1f} s", at_most=target)

    scan, placed, _ = next(ibsr())
    solve = partial(compute.brain_tissue, scan, **placed)
    yield Row("IBSR 01, stripped: `brain_tissue`", tools.seconds(solve, 3), "{:.1f} s")
    peak = tools.peak_bytes(solve) / np.prod(np.ptp(np.nonzero(scan), axis=1) + 1)
    yield Row("IBSR 01: peak bytes a voxel of the brain's box", peak, "{:.0f}", at_most=64)
    spacing = np.roll(placed["spacing"], 1)
    turned = compute.brain_tissue(scan.transpose(2, 0, 1)[::-1, ::-1], spacing=spacing)
    change = 100 * np.abs(turned.volumes / solve().volumes - 1).max()
    what = "IBSR 01, axes permuted and flipped, no orientation: largest change of a volume"
    yield Row(what, change, "{:.2f} %", at_most=1)
    yield from against_the_peer()

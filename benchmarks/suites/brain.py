"""`brain_tissue` at its defaults. On the MNI template, the truth is the largest of nilearn's tissue
maps. "Degraded" multiplies a scan by 1 + 0.2 a + 0.15 b − 0.15 c, where a, b and c run from −1 to 1
along its axes, and adds Rician noise of 7 % of the brain's 85th percentile.

The MR brain data sets and their manual segmentations (IBSR) were provided by the Center for
Morphometric Analysis at Massachusetts General Hospital and are available at
http://www.cma.mgh.harvard.edu/ibsr/. The NIfTI release is by T. Rohlfing, IEEE TMI 31(2), 2012. Its
labels count the CSF in the sulci as grey matter, so CSF is scored on the template alone. The
defaults were chosen on these five scans and the template.

The peer is N4 and then Atropos (`kmeans[3]`, MRF 0.2, 5 iterations), timed once on the first scan,
without reading the file. It needs an environment of its own: `pip install antspyx` there, and set
`VARIATIONAL_ANTS` to that environment's `python`.
"""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks import tools
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples import phantoms
from napari_variational.widgets import launch, samples
from napari_variational.widgets.region import SLICE, WHOLE

PEER = """
import sys, time, ants, numpy as np
folder = sys.argv[1]
image = ants.from_numpy(np.load(folder + "/scan.npy"), spacing=list(map(float, sys.argv[2:])))
mask = image.new_image_like((image.numpy() > 0).astype("float32"))
start = time.perf_counter()
corrected = ants.n4_bias_field_correction(image, mask)
result = ants.atropos(a=corrected, x=mask, i="kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
print(time.perf_counter() - start)
np.save(folder + "/labels.npy", result["segmentation"].numpy())
"""


def template() -> tuple[Array, Array]:
    t1, grey, white = (
        nib.load(samples.template_path(name)).get_fdata(dtype=np.float32)
        for name in ("t1", "gm", "wm")
    )
    grey, white = grey / grey.max(), white / white.max()
    return t1, (np.argmax([1 - grey - white, grey, white], axis=0) + 1) * (t1 > 0)


def ibsr() -> Iterator[tuple[Array, Array, tuple[float, ...]]]:
    for path in sorted((tools.reference_folder() / "brain").glob("IBSR_??.nii.gz")):
        scan, truth = nib.load(path), nib.load(str(path).replace(".nii", "_seg.nii"))
        spacing = scan.header.get_zooms()[:3]
        yield scan.get_fdata(dtype=np.float32)[..., 0], np.squeeze(truth.dataobj), spacing


def degraded(scan: Array) -> Array:
    a, b, c = phantoms.coordinates(scan.shape)
    brain, out = scan > 0, np.zeros_like(scan)
    sigma = 0.07 * np.percentile(scan[brain], 85)
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, brain.sum()))
    out[brain] = np.hypot((scan * (1 + 0.2 * a + 0.15 * b - 0.15 * c))[brain] + real, imaginary)
    return out


def score(labels: Array, truth: Array) -> float:
    return statistics.mean(tools.dice(labels == label, truth == label) for label in (2, 3))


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


def against_ants(scan: Array, truth: Array, spacing: tuple[float, ...]) -> Iterator[Row]:
    if not (python := os.environ.get("VARIATIONAL_ANTS")):
        raise tools.NoData("VARIATIONAL_ANTS does not name a Python that has antspyx")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "scan.npy", scan)
        command = [python, "-I", "-c", PEER, folder, *map(str, spacing)]
        peer = float(subprocess.check_output(command, text=True).split()[-1])
        labels = np.load(Path(folder) / "labels.npy")
    solve = partial(compute.brain_tissue, scan, spacing=spacing)
    yield tools.speed_up("IBSR 01: speed against N4 + Atropos", tools.seconds(solve, 5), peer, 20)
    note = f"N4 + Atropos: {score(labels, truth):.3f}"
    yield Row("IBSR 01: mean Dice", score(solve().labels, truth), "{:.3f}", note=note)


def rows() -> Iterator[Row]:
    t1, truth = template()
    labels = compute.brain_tissue(t1).labels
    for label, name, target in [(1, "CSF", 0.8), (2, "grey matter", 0.9), (3, "white matter", 0.9)]:
        overlap = tools.dice(labels == label, truth == label)
        yield Row(f"MNI template: Dice of {name}", overlap, "{:.3f}", target)
    yield from first_contours()

    scans, clean, noisy, memory, changes = list(ibsr()), [], [], [], []
    for scan, truth, spacing in scans:
        solve = partial(compute.brain_tissue, spacing=spacing)
        result = solve(scan)
        clean.append(score(result.labels, truth))
        noisy.append(score(solve(degraded(scan)).labels, truth))
        box = np.prod(np.ptp(np.nonzero(scan), axis=1) + 1)
        memory.append(tools.peak_bytes(partial(solve, scan)) / box)
        turned = solve(scan.transpose(2, 0, 1)[::-1, ::-1], spacing=np.roll(spacing, 1))
        changes.append(100 * np.abs(turned.volumes / result.volumes - 1).max())
    for name, scores, target in [("IBSR", clean, 0.855), ("IBSR, degraded", noisy, 0.84)]:
        what, note = f"{name}: mean Dice of grey and white matter", f"worst {min(scores):.3f}"
        yield Row(what, statistics.mean(scores), "{:.3f}", target, note=note)
    yield Row("IBSR: peak bytes a voxel of the brain's box", max(memory), "{:.0f}", at_most=64)
    what = "IBSR, axes permuted and flipped: largest change of a volume"
    yield Row(what, max(changes), "{:.2f} %", at_most=1)
    yield from against_ants(*scans[0])

"""`brain_mask` and `brain_tissue` at their defaults, with the voxel size and the orientation from
each file. The defaults were chosen on these scans, so none of them is held out.

| scans | truth | credit |
| --- | --- | --- |
| heads | brain masks. Colin27's is from FSL BET | clinical scans with 3 to 4 mm slices: Lesjak et al., Neuroinformatics 2016. Colin27 and BrainWeb: McConnell Brain Imaging Centre |
| BrainWeb | the true fractions, summed over the stripped scan, or over the reference mask for the head | as above |
| OASIS | structures; Dice is over the voxels that have a tissue | MICCAI 2012 multi-atlas challenge, labels by Neuromorphometrics, Inc. |
| IBSR | labels that count the CSF in the sulci as grey matter | the MR brain data sets and their manual segmentations were provided by the Center for Morphometric Analysis at Massachusetts General Hospital and are available at http://www.cma.mgh.harvard.edu/ibsr/. NIfTI release: T. Rohlfing, IEEE TMI 31(2), 2012 |
| MNI template | the largest of nilearn's tissue maps. They are also the model's priors, which flatters it | McConnell Brain Imaging Centre |

"Degraded" multiplies a scan by 1 + 0.2 a + 0.15 b − 0.15 c, where a, b and c run from −1 to 1 along
its axes, and adds Rician noise of 7 % of the brain's 85th percentile. A "spoilt" head is tilted by
25°, shaded by exp(0.6 b + 0.3 c), and given with its axes in another order and no orientation.
"""  # noqa: E501

import csv
import statistics
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from benchmarks import tools
from benchmarks.brain_tools import TISSUES, brainweb_volumes, degraded, ibsr, load, names, score
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.compute.brain import template
from napari_variational.samples import phantoms

T1_HEADS = ("brainweb", "colin", "ms01", "ms04")


def on_the_template() -> Iterator[Row]:
    t1, grey, white = (template.voxels(name).astype(np.float32) for name in ("t1", "gm", "wm"))
    truth = (np.argmax([255 - grey - white, grey, white], axis=0) + 1) * (t1 > 0)
    labels = compute.brain_tissue(t1).labels
    for label, (name, target) in enumerate(zip(TISSUES, (0.89, 0.932, 0.917), strict=True), 1):
        overlap = tools.dice(labels == label, truth == label)
        yield Row(f"MNI template: Dice of {name}", overlap, "{:.3f}", target)


def mask_dice(scan: str, mask: str) -> float:
    values, placed = load(f"heads/{scan}")
    return tools.dice(compute.brain_mask(values, **placed).mask, load(f"heads/{mask}")[0] > 0)


def tilted(values: Array) -> Array:
    turned = ndimage.rotate(values.astype(np.float32), 25, (1, 2), order=1)
    return turned.transpose(2, 0, 1)[::-1]


def heads() -> Iterator[Row]:
    scores = [mask_dice(f"{name}_t1", f"{name}_mask") for name in T1_HEADS]
    yield Row("4 T1 heads: mean Dice of the mask", statistics.mean(scores), "{:.3f}", 0.955)
    yield Row("4 T1 heads: worst Dice of the mask", min(scores), "{:.3f}", 0.93)
    for name in ("t2", "flair"):
        overlap = mask_dice(f"ms01_{name}", f"ms01_{name}_mask")
        yield Row(f"{name.upper()} head: Dice of the mask", overlap, "{:.3f}", 0.92)
    scan, truth = (tilted(load(f"heads/brainweb_{name}")[0]) for name in ("t1", "mask"))
    _, b, c = phantoms.coordinates(scan.shape)
    mask = compute.brain_mask(scan * np.exp(0.6 * b + 0.3 * c), spacing=2).mask
    overlap = tools.dice(mask, truth > truth.max() / 2)
    yield Row("BrainWeb head, spoilt: Dice of the mask", overlap, "{:.3f}", 0.93)

    right, scans = 0, [*names("heads", "*_t[12]"), *names("heads", "*_flair")]
    for name in scans:
        scan, placed = load(name)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = compute.brain_tissue(scan, **placed, max_iter=1).params["contrast"]
        right += name.endswith(found)
    yield Row(f"{len(scans)} heads: contrasts recognised", right, "{}", len(scans))


def volumes() -> Iterator[Row]:
    scan, placed = load("heads/brainweb_stripped")
    result, truth = compute.brain_tissue(scan, **placed), brainweb_volumes(scan > 0)
    mixed, counted = (100 * (it / truth - 1) for it in (result.fraction_volumes, result.volumes))
    for name, error, other, target in zip(TISSUES, mixed, counted, (7, 3, 3), strict=True):
        what = f"BrainWeb, stripped: error of `fraction_volumes`, {name}"
        yield Row(what, abs(error), "{:.1f} %", at_most=target, note=f"`volumes`: {other:+.1f} %")
    result = compute.brain_tissue(load("heads/brainweb_t1")[0], **placed)
    errors = result.fraction_volumes / brainweb_volumes(load("heads/brainweb_mask")[0] > 0) - 1
    for name, error in zip(TISSUES, 100 * errors, strict=True):
        yield Row(f"BrainWeb, whole head: error of `fraction_volumes`, {name}", error, "{:+.1f} %")


def oasis() -> Iterator[Row]:
    tissue_of = np.zeros(256, np.uint8)
    with (tools.reference_folder() / "oasis" / "structures.csv").open(encoding="utf-8") as file:
        for number, _, kind in list(csv.reader(file))[1:]:
            tissue_of[int(number)] = {"CSF": 1, "GM": 2, "WM": 3}.get(kind, 0)
    tissue_of[100:208] = 2

    def scores(name: str, *, correct_bias: bool) -> list[float]:
        (scan, placed), structures = load(name), load(f"{name}_structures")[0].astype(np.uint8)
        known = tissue_of[structures] > 0
        labels = compute.brain_tissue(scan, **placed, correct_bias=correct_bias).labels[known]
        structures = structures[known]
        return [
            *(tools.dice(labels == label, tissue_of[structures] == label) for label in (2, 3)),
            np.mean(labels[np.isin(structures, (40, 41))] == 3),
            np.mean(labels[np.isin(structures, (57, 58, 59, 60))] == 2),
        ]

    on, off = (
        np.array([scores(name, correct_bias=choice) for name in names("oasis", "????")]).T
        for choice in (True, False)
    )
    for at, (what, over, target) in enumerate(
        [
            ("mean Dice of grey matter", np.mean, 0.925),
            ("mean Dice of white matter", np.mean, 0.915),
            ("worst recall of cerebellar white matter", np.min, 0.8),
            ("putamen and thalamus found as grey matter", np.mean, 0.75),
        ]
    ):
        note = f"`correct_bias=False`: {over(off[at]):.3f}"
        yield Row(f"OASIS: {what}", over(on[at]), "{:.3f}", target, note=note)


def rows() -> Iterator[Row]:
    yield from on_the_template()
    yield from heads()
    yield from volumes()
    yield from oasis()
    for name, spoil, target in [("IBSR", np.asarray, 0.871), ("IBSR, degraded", degraded, 0.864)]:
        scores = [
            score(compute.brain_tissue(spoil(scan), **placed).labels, truth)
            for scan, placed, truth in ibsr()
        ]
        what, note = f"{name}: mean Dice of grey and white matter", f"worst {min(scores):.3f}"
        yield Row(what, statistics.mean(scores), "{:.3f}", target, note=note)

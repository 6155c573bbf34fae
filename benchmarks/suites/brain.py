"""`brain_mask` and `brain_tissue` at their defaults, with the voxel size and the orientation from
each file. Of OASIS and IBSR, every third scan from the second on was set aside while the defaults
were chosen. All the other scans took part in that choice.

| scans | truth | credit |
| --- | --- | --- |
| heads | brain masks. Colin27's is from FSL BET | clinical scans with 3 to 4 mm slices: Lesjak et al., Neuroinformatics 2016. Colin27 and BrainWeb: McConnell Brain Imaging Centre |
| clinical | none; the T1 and the T2 of one head are compared | TCGA-LGG, from The Cancer Imaging Archive; pyradiomics' samples; niivue's demo images |
| BrainWeb | the true fractions, summed over the stripped scan, or over the reference mask for the head | as above |
| OASIS | structures; Dice is over the voxels that have a tissue | MICCAI 2012 multi-atlas challenge, labels by Neuromorphometrics, Inc. |
| IBSR | labels that count the CSF in the sulci as grey matter | the MR brain data sets and their manual segmentations were provided by the Center for Morphometric Analysis at Massachusetts General Hospital and are available at http://www.cma.mgh.harvard.edu/ibsr/. NIfTI release: T. Rohlfing, IEEE TMI 31(2), 2012 |
| MNI template | the largest of nilearn's tissue maps. They are also the model's priors, which flatters it | McConnell Brain Imaging Centre |

"Degraded" multiplies a scan by 1 + 0.2 a + 0.15 b − 0.15 c, where a, b and c run from −1 to 1 along
its axes, and adds Rician noise of 7 % of the brain's 85th percentile. A "spoilt" head is tilted by
25°, shaded by exp(0.6 b + 0.3 c), and given with its axes in another order and no orientation.
"Shading as at 7 T" multiplies by 1 + 1.2 exp(−r² / (2 · 50²)), with r in mm from the brain's middle.
"""  # noqa: E501

import csv
import statistics
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks import tools
from benchmarks.brain_tools import TISSUES, brainweb_volumes, degraded, ibsr, load, names, score
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.compute.brain import template
from napari_variational.compute.brain.tissue_result import BrainTissues
from napari_variational.compute.core.results import notes_of
from napari_variational.samples import phantoms

T1_HEADS = ("brainweb", "colin", "ms01", "ms04")


@cache
def solved(name: str) -> tuple[Array, Any, Any]:
    """The volumes, the intracranial one and the calibration of a file."""
    scan, placed = load(name)
    result = quietly(scan, **placed)
    return result.fraction_volumes, result.intracranial_volume, notes_of(result).calibration


def quietly(scan: Array, **arguments: Any) -> BrainTissues:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return compute.brain_tissue(scan, **arguments)


def change(volumes: Array, reference: Array) -> Array:
    return 100 * np.abs(np.divide(volumes, reference) - 1)


def parts(scores: list[Any]) -> dict[str, Array]:
    aside = np.arange(len(scores)) % 3 == 1
    return {"tuned on": np.array(scores)[~aside], "set aside": np.array(scores)[aside]}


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


def as_given() -> Iterator[Row]:
    scans = names("clinical", "*") + names("heads", "*_t[12]") + names("heads", "*_flair")
    found = {name: solved(name) for name in scans}
    right = sum(it.contrast in name.rpartition("_")[2] for name, (*_, it) in found.items())
    yield Row(f"{len(scans)} heads: contrasts recognised", right, "{}", len(scans))
    fit = min(it.template_fit for *_, it in found.values())
    yield Row(f"{len(scans)} heads: worst template fit", fit, "{:.2f}", 0.5)
    litres = [volumes.sum() / 1000 for volumes, *_ in found.values()]
    yield Row(f"{len(scans)} heads: least total", min(litres), "{:.2f} l", 0.95)
    yield Row(f"{len(scans)} heads: greatest total", max(litres), "{:.2f} l", at_most=2)
    for head in ("heads/ms01", "clinical/glioma"):
        apart = change(solved(f"{head}_t2")[0], solved(f"{head}_t1")[0])
        for tissue in (1, 2):
            what = f"{head}: T2 against T1, {TISSUES[tissue]}"
            yield Row(what, apart[tissue], "{:.1f} %", at_most=10)
    for name in ("cubic", "zscore"):
        apart = change(solved(f"files/stripped_{name}")[0], solved("files/stripped_control")[0])
        yield Row(f"stripped_{name}: largest change of a volume", max(apart), "{:.1f} %", at_most=2)


def steadiness() -> Iterator[Row]:
    moves = []
    for name in ("heads/brainweb_t1", "heads/ms01_t1", "heads/ms04_t1", "oasis/1003"):
        scan, placed = load(name)
        mask = load(name.replace("_t1", "_mask"))[0] > 0
        middle, places = ndimage.center_of_mass(mask), np.indices(scan.shape, sparse=True)
        axes = zip(places, middle, placed["spacing"], strict=True)
        away = sum(np.square((at - centre) * step / 50) for at, centre, step in axes)
        shaded = quietly(np.float32(scan * (1 + 1.2 * np.exp(-away / 2))), **placed)
        moves.append(change(shaded.fraction_volumes, solved(name)[0]))
    for tissue, worst in zip(TISSUES, np.max(moves, axis=0), strict=True):
        yield Row(
            f"4 scans, shading as at 7 T: worst change of {tissue}", worst, "{:.1f} %", at_most=3
        )
    apart = change(solved("oasis/rescans/1003")[0], solved("oasis/1003")[0])
    for tissue, before in ((1, 0.1), (2, 2.5)):
        what = f"OASIS 1003, scanned twice: {TISSUES[tissue]}"
        yield Row(what, apart[tissue], "{:.1f} %", at_most=before)
    errors = []
    for name in ("heads/brainweb_t1", "heads/ms01_t2", "heads/ms04_t1", "clinical/glioma_t1"):
        scan, placed = load(name)
        larger = quietly(scan, **placed | {"spacing": np.multiply(placed["spacing"], 1.08)})
        errors.append(change(larger.intracranial_volume, 1.08**3 * solved(name)[1]))
    what = "4 heads scaled by 1.08: worst error of the intracranial volume"
    yield Row(what, max(errors), "{:.1f} %", at_most=2)


def volumes() -> Iterator[Row]:
    scan, placed = load("heads/brainweb_stripped")
    result, truth = compute.brain_tissue(scan, **placed), brainweb_volumes(scan > 0)
    mixed, counted = (100 * (it / truth - 1) for it in (result.fraction_volumes, result.volumes))
    for name, error, other, target in zip(TISSUES, mixed, counted, (7, 3, 3), strict=True):
        what = f"BrainWeb, stripped: error of `fraction_volumes`, {name}"
        yield Row(what, abs(error), "{:.1f} %", at_most=target, note=f"`volumes`: {other:+.1f} %")
    truth = brainweb_volumes(load("heads/brainweb_mask")[0] > 0)
    errors = change(solved("heads/brainweb_t1")[0], truth)
    for name, error, target in zip(TISSUES, errors, (7, 3, 3), strict=True):
        what = f"BrainWeb, whole head: error of `fraction_volumes`, {name}"
        yield Row(what, error, "{:.1f} %", at_most=target)


def oasis() -> Iterator[Row]:
    tissue_of = np.zeros(256, np.uint8)
    with (tools.reference_folder() / "oasis" / "structures.csv").open(encoding="utf-8") as file:
        for number, _, kind in list(csv.reader(file))[1:]:
            tissue_of[int(number)] = {"CSF": 1, "GM": 2, "WM": 3}.get(kind, 0)
    tissue_of[100:208] = 2

    def scores(name: str) -> list[float]:
        (scan, placed), structures = load(name), load(f"{name}_structures")[0].astype(np.uint8)
        known = tissue_of[structures] > 0
        labels = compute.brain_tissue(scan, **placed).labels[known]
        structures = structures[known]
        return [
            *(tools.dice(labels == label, tissue_of[structures] == label) for label in (2, 3)),
            np.mean(labels[np.isin(structures, (40, 41))] == 3),
            np.mean(labels[np.isin(structures, (57, 58, 59, 60))] == 2),
        ]

    found = [scores(name) for name in names("oasis", "????")]
    for part, its in parts(found).items():
        for at, tissue in enumerate(TISSUES[1:]):
            yield Row(f"OASIS, {part}: mean Dice of {tissue}", its[:, at].mean(), "{:.3f}", 0.925)
    _, _, cerebellar, nuclei = np.transpose(found)
    yield Row("OASIS: worst recall of cerebellar white matter", cerebellar.min(), "{:.3f}", 0.8)
    yield Row("OASIS: putamen and thalamus found as grey matter", nuclei.mean(), "{:.3f}", 0.75)


def on_ibsr() -> Iterator[Row]:
    for name, spoil, target in [("IBSR", np.asarray, 0.871), ("IBSR, degraded", degraded, 0.864)]:
        scores = [
            score(quietly(spoil(scan), **placed).labels, truth) for scan, placed, truth in ibsr()
        ]
        for part, its in parts(scores).items():
            what = f"{name}, {part}: mean Dice of grey and white matter"
            yield Row(what, its.mean(), "{:.3f}", target, note=f"worst {its.min():.3f}")


def rows() -> Iterator[Row]:
    for group in (as_given, steadiness, volumes, oasis, on_ibsr, heads, on_the_template):
        yield from group()

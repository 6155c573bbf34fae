"""What a study reports of one file."""

import statistics
from collections import defaultdict

import numpy as np

from napari_variational.batch import quality_page, quality_picture
from napari_variational.batch.route import Outcome
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.results import notes_of
from napari_variational.jobs.frames import Frames
from napari_variational.jobs.segmented import (
    STOPPED_EARLY,
    Row,
    Segmented,
    Summary,
    column_name,
    object_columns,
)

_SIZES = ("volume_", "area_", "fraction_")
_FINDINGS = {
    "noise": "noise_level",
    "contrast_to_noise": "contrast_to_noise",
    "template_fit": "template_fit",
}


def gives_labels(model: Model) -> bool:
    return next(iter(model.outputs.values())).kind == "labels"


def of(outcome: Outcome) -> Row:
    """Of several steps, each adds its columns, and a later one's replace an earlier one's."""
    parts = [measured(each.results, each.frames) for each in (*outcome.earlier, outcome)]
    row = {name: value for part in parts for name, value in part.items()}
    if outcome.earlier:
        row["message"] = " ".join(dict.fromkeys(filter(None, (it["message"] for it in parts))))
        if "warnings" in row:
            row["warnings"] = sum(it.get("warnings", bool(it["message"])) for it in parts)
    if (table := outcome.measured) is not None:
        row |= {"objects": table.rows, "object_columns": table.columns}
    return row | (pictured(outcome.results, outcome.frames) if outcome.is_in_memory else {})


def measured(results: list[Summary], frames: Frames) -> Row:
    """With each phase's size, as the mean over the frames of a series."""
    row: Row = {}
    if results[0].count is not None:
        objects = [row for result in results for row in result.table]
        row = {"count": len(objects), "objects": objects, "object_columns": object_columns(frames)}
    sizes: dict[str, float] = defaultdict(float)
    for phase in (phase for result in results for phase in result.table if not row):
        for column in (name for name in phase if name.startswith(_SIZES)):
            sizes[f"{column_name(phase['name'])}_{column}"] += phase[column]
    in_order = sorted(sizes, key=lambda name: "_fraction_" in name)
    row |= {name: float(f"{sizes[name] / len(results):.8g}") for name in in_order}

    if "use_psf" in results[0].params:
        row["use_psf"] = " ".join(dict.fromkeys(it.params["use_psf"] for it in results))

    cautions = (text for it in results for text in notes_of(it).cautions or [it.caution])
    warnings = dict.fromkeys(filter(None, [frames.picture.caution, *cautions]))
    if any(result.stopped_early for result in results):
        warnings[STOPPED_EARLY] = None
    if quality_page.is_brain(frames.model):
        if not all(sizes.values()):
            warnings["A tissue is missing altogether. Is this a scan of a brain?"] = None
        row |= _of_brains(results)
        row["warnings"] = len(warnings)
    return row | {"message": " ".join(warnings)}


def _of_brains(results: list[Summary]) -> Row:
    """With the status, where a scan's volumes cannot be right."""
    sizes: dict[str, list[float]] = defaultdict(list)
    for tissue in (tissue for result in results for tissue in result.table):
        for column, size in tissue.items():
            if column.startswith("intracranial_") and tissue["label"] == 1:
                sizes[column].append(size)
            elif column.startswith(("left_", "right_")):
                sizes[f"{column_name(tissue['name'])}_{column}"].append(size)
    for region in (region for result in results for region in result.regions):
        for column in (name for name in region if "_volume_" in name):
            sizes[f"region_{region['region']}_{column}"].append(region[column])
    in_order = sorted(sizes, key=lambda name: not name.startswith("intracranial"))
    row: Row = {name: float(f"{statistics.mean(sizes[name]):.8g}") for name in in_order}
    facts = [result.params | (notes_of(result).shared.calibration or {}) for result in results]
    for column, name in _FINDINGS.items():
        if values := [each[name] for each in facts if each.get(name) is not None]:
            row[column] = float(f"{statistics.mean(values):.4g}")
    for name in ("contrast", "stripped"):
        if name in facts[0]:
            row[name] = " ".join(dict.fromkeys(str(each[name]) for each in facts))
    if any(each.get("failure") for each in facts):
        row["status"] = "failed"
    return row


def pictured(results: list[Summary], frames: Frames) -> Row:
    """The first frame's contours, once the job has run in memory."""
    if not gives_labels(frames.model):
        return {}
    main, index = next(iter(frames.model.outputs)), frames.indices[0]
    labels = frames.collect(index, results[0], ())[main]
    part = Segmented(frames, index, labels.data[frames.key(index, labels.axes)])
    if part.labels.ndim < 2:
        return {}
    first, *others = part.channels()
    image = np.mean([first, *others], axis=0) if others else first
    codes = frames.arguments.get("orientation") or frames.picture.geometry.codes(frames.space)
    codes, is_brain = codes if part.labels.ndim == 3 else None, quality_page.is_brain(frames.model)
    picture = quality_picture.planes(image, part.labels, part.spacing, codes, is_brain=is_brain)
    return {"picture": picture}

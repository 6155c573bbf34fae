"""The tasks of a tiled run. Each can be sent to a worker, and can be repeated without harm."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_variational.batch import object_tiles, sample
from napari_variational.batch.progress_folder import ProgressFolder
from napari_variational.batch.workers import checkpoint
from napari_variational.compute.core.calibration import Shared, plain, restored
from napari_variational.compute.core.parameters import Arguments, Params, Value
from napari_variational.compute.core.results import Notes, Result, Segmentation, notes_of
from napari_variational.io import files
from napari_variational.io.ome_zarr import Box, Store
from napari_variational.io.picture import Picture
from napari_variational.jobs import segmented
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.segmented import Row, Summary


class Calibrated(NamedTuple):
    """What the sample of a frame gave."""

    shared: Params  # the arguments that make its tiles agree
    reach: float
    outputs: dict[str, Picture]  # with no values but a kernel's


def check_tileable(block: Frames) -> None:
    """Let a model refuse tiles now, and not after the whole volume has been read."""
    result = None
    with suppress(ValueError):  # which proves nothing: the block may lie outside the mask
        result = _solved(block, max_iter=1)
    with suppress(AttributeError, LookupError):  # a reach that is known only later is no refusal
        block.model.reach(result)  # type: ignore[arg-type]


def calibrate(
    trials: list[Frames], blocks: list[Frames], whole: Sequence[int], names: Sequence[str]
) -> Calibrated:
    frames, hints = blocks[0], {}
    if frames.shape != tuple(whole):
        frames, corners = sample.mosaic(trials + blocks, whole)
        hints = {"_shared": Shared(focus=corners[: len(trials)])} if trials else {}
    result, model = until_calibrated(frames, **hints), frames.model
    given = model.check(frames.arguments) | frames.geometry()
    shared = {
        name: value
        for name, value in result.params.items()
        if name in given and not _same(value, given[name])
    }
    outputs = _without_values(frames, result, names)
    return Calibrated(
        shared | {"_shared": plain(notes_of(result).shared)}, model.reach(result), outputs
    )


def until_calibrated(frames: Frames, **more: Value) -> Result:
    """A result that has its automatic values. Most do not need the solve to converge."""
    if {output.kind for output in frames.model.outputs.values()} & {"labels", "kernel"}:
        return _solved(frames, **more)
    run, before = frames.start(frames.indices[0], **more), None
    for _ in run:
        checkpoint()
        is_plain = run.statistics.stabilised_range is None  # or the way back rests on the result
        if is_plain and run.state and not run.state.lockstep and math.isfinite(run.state.error):
            now = run.state.calibration
            if now == before:
                break
            before = now
    return run.finish()


def describe(frame: Frames, names: Sequence[str]) -> Calibrated:
    """For frames that are solved whole, and so share nothing."""
    has_kernel = any(frame.model.outputs[name].kind == "kernel" for name in names)
    result = _solved(frame, **({} if has_kernel else {"max_iter": 1}))
    return Calibrated({}, 0, _without_values(frame, result, names))


def solve(
    part: Frames,
    shared: Arguments,
    inner: Mapping[str, slice],
    target: Mapping[str, slice],
    names: Sequence[str],
    folder: ProgressFolder,
    note: str,
) -> None:
    """Solve a tile, and write its `inner` part to the `target` of each output."""
    folder.check_shared()
    if folder.read(note) is not None:
        return
    part = part.loaded()
    if shared and _is_excluded(part):
        report: Params = {"iterations": 0, "converged": True}
        outputs = {n: part.picture for n in names if part.model.outputs[n].kind == "image"}
    else:
        result = _solved(part, **{**shared, "_shared": restored(Shared, shared.get("_shared"))})
        report = {"iterations": result.iterations, "converged": result.converged}
        outputs = part.collect(part.indices[0], result, names)
        if not shared:
            whole = segmented.summary(part, part.indices[0], result)
            report |= {"params": whole.params, "table": whole.table, "caution": whole.caution}
            report["shared"] = plain(notes_of(result).shared)
        elif isinstance(result, Segmentation):
            core, labels = part.cut(part.indices[0], inner), result.labels[_box(inner, part.space)]
            report["table"] = segmented.Segmented(core, core.indices[0], labels).table()
        elif segmented.counts_objects(part.model):
            labels = outputs.pop("labels").arranged(part.space)
            report["pieces"] = object_tiles.keep_pieces(part, labels, inner, target, folder, note)
        del result
    for name, picture in outputs.items():
        store = Store(folder.path / name)
        values = picture.arranged(store.axes)[_box(inner, store.axes)]
        with files.writing(folder.path.parent):
            store.put(_box(target, store.axes), values)
    folder.write(note, report)


def reduce(folder: ProgressFolder, name: str, level: int, box: Box, note: str) -> None:
    folder.check_shared()
    with files.writing(folder.path.parent):
        Store(folder.path / name).reduce(level, box)
    folder.write(note, True)


def summary(frames: Frames, index: Index, shared: Arguments, reports: list[Row]) -> Summary:
    """Of a frame, from the reports of its tiles."""
    given = frames.model.check(frames.arguments) | frames.geometry() | dict(shared)
    parameters = frames.model.parameters.items()
    params = {name: given[name] for name, entry in parameters if entry.kind != "array"}
    tables = [report["table"] for report in reports if report.get("table")]
    frame = dict(zip(frames.series.lower(), index, strict=True))
    return Summary(
        energy=np.empty(0),
        iterations=max(report["iterations"] for report in reports),
        converged=all(report["converged"] for report in reports),
        params=reports[0].get("params", params),
        table=[_merged(rows) | frame for rows in zip(*tables, strict=True)],
        caution=reports[0].get("caution", ""),
        _notes=Notes(
            shared=restored(Shared, shared.get("_shared") or reports[0].get("shared", {}))
        ),
    )


def _merged(rows: Sequence[Row]) -> Row:
    """One phase's row, from its rows in the tables of all tiles."""
    merged, voxels = dict(rows[0]), sum(row["voxels"] for row in rows)
    for column in merged:
        if column.startswith(("voxels", "volume_", "area_")):
            merged[column] = sum(row[column] for row in rows)
        elif column.startswith("mean") and voxels:
            merged[column] = sum(r[column] * r["voxels"] for r in rows if r["voxels"]) / voxels
    return merged


def _solved(frames: Frames, **more: Value) -> Result:
    run = frames.start(frames.indices[0], **more)
    for _ in run:
        checkpoint()
    return run.finish()


def _without_values(frames: Frames, result: Result, names: Sequence[str]) -> dict[str, Picture]:
    return {
        name: picture
        if frames.model.outputs[name].kind == "kernel"
        else replace(picture, data=np.empty((len(picture.data), 0), picture.data.dtype))
        for name, picture in frames.collect(frames.indices[0], result, names).items()
    }


def _is_excluded(part: Frames) -> bool:
    """Whether no voxel is both finite and in the mask."""
    inside: Any = True
    if (mask := part.companions().get("mask")) is not None:
        inside = mask.arranged(part.space) != 0
    if part.picture.data.dtype.kind == "f":
        values = part.picture.arranged((part.channel or "C") + part.space)
        inside = inside & np.isfinite(values).all(axis=0)
    return not np.any(inside)


def _same(first: Value, second: Value) -> bool:
    return first is second or bool(np.array_equal(first, second))


def _box(place: Mapping[str, slice], axes: str) -> Box:
    return tuple(place.get(letter, slice(None)) for letter in axes)

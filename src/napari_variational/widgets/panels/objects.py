"""The count, a table whose rows lead to their objects, and a brush that splits and merges."""

from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Layer
from napari.utils.colormaps import DirectLabelColormap
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_variational.compute.numerics.jit import Array
from napari_variational.jobs import segmented
from napari_variational.jobs.frames import Frames, Index
from napari_variational.jobs.segmented import Row, Segmented
from napari_variational.widgets.colours import BRIGHT, RED
from napari_variational.widgets.corrections import numbers
from napari_variational.widgets.corrections.corrector import Corrector
from napari_variational.widgets.corrections.meanings import ERASED, as_objects
from napari_variational.widgets.corrections.store import Style
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.form import controls
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.panels.diameter_picker import DiameterPicker
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.worker import Frame, SolveRequest
from napari_variational.widgets.views.row_table import RowTable

_MARKER = "marker"
_PAINT_TIP = (
    "<p>Each stroke makes one object. Put a dot on each of two that were counted as one, draw "
    "across an object that fell apart, or paint over one that was missed.</p>"
)


class ObjectsPanel(Panel):
    fill_opacity = 0.45  # only their colours tell touching objects apart

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.paint = widgets.PushButton(text="Split and merge", tooltip=_PAINT_TIP)
        self.paint.clicked.connect(self.paint_seeds)
        self.erase = widgets.PushButton(text="Remove", tooltip="Click on objects to remove them.")
        self.erase.clicked.connect(self.erase_objects)
        self.corrector = Corrector(
            self, controls.row(self.paint, self.erase), Style(dtype=np.int16, counts_up=True)
        )
        self.corrector.dress_with(_dress)

    def build(self) -> None:
        self.task = BackgroundTask(self._report)
        self.picker = DiameterPicker(self, self._report)
        self._save_room()
        self._measured: Frame | None = None
        self.count, self.table = QLabel(), RowTable()
        self.table.setToolTip("Click a row to go to its object, or a heading to sort.")
        self.table.chosen.connect(self.go_to)
        self.save = widgets.PushButton(text="Save table…", tooltip="Write the table as CSV.")
        self.save.clicked.connect(self._ask_where_to_save)
        content = QWidget()
        column = QVBoxLayout(content)
        column.setContentsMargins(0, 0, 0, 0)
        for part in (self.count, self.table, self.save.native):
            column.addWidget(part)
        section = self.add_section("Objects", content)
        self._column.insertWidget(1, section)
        section.expand(animate=False)
        self._show_table(None, [])

    def _save_room(self) -> None:
        """For the table: related controls share a row, and rare ones are folded away."""
        own = {name: control.widget for name, control in self.controls.items()}
        rows = {
            "Diameter": (own["diameter"], self.picker.button),
            "Size from, to": (own["min_size"], own["max_size"]),
        }
        for label, (first, second) in rows.items():
            at = self.common.index(first)
            for part in (first, second):
                part.max_width = 100
                if part in self.common:
                    self.common.remove(part)
            self.common.insert(at, controls.row(first, second, label=label))
        for name in ("min_size", "max_size", "diameter"):
            self.controls[name].show_used(None)
        for name in ("noise", "split"):
            self.common.remove(own[name])
            self.advanced.insert(0, own[name])
        self.advanced.append(self.picker.box)

    def changed(self) -> None:
        self._offer_stain()
        super().changed()

    def opened(self) -> None:
        super().opened()
        self._offer_stain()

    def _offer_stain(self) -> None:
        stain, source = self.controls["stain"], self.source.value
        has_colours = source is not None and (source.rgb or bool(self.channels.value))
        stain.widget.visible = (
            has_colours or "C" in self.axes.value.upper() or stain.value != "auto"
        )

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        self.corrector.record("labels", frame, as_objects)
        numbers.remember(frame)
        self.picker.draw(frame)
        if frame is not self._measured:
            self.layers.remove(_MARKER)
            self._show_table(None, [])
            self.task.cancel()
            if frame.final:
                self.task.submit(partial(_table, frame), partial(self._show_table, frame))

    def job(self, scope: str | None = None) -> SolveRequest:
        return numbers.keeping_numbers(super().job(scope))

    @property
    def idle(self) -> bool:
        return super().idle and self.task.idle and self.picker.task.idle

    def let_go(self) -> None:
        super().let_go()
        self.picker.let_go()
        self.task.cancel()
        self._show_table(None, [])

    def go_to(self, row: Row) -> None:
        """Bring an object to the middle of the view, in its slice, and put a ring around it."""
        frame, viewer = self._measured, self.viewer
        if frame is None or (layer := self.layers.get("labels")) is None:
            return
        region = frame.job.region
        voxels = _voxels_of(row, frame)
        point = voxels[np.square(voxels - voxels.mean(axis=0)).sum(axis=1).argmin()]
        world = (region.to_world @ [*point, 1])[:-1]
        viewer.dims.set_point(range(viewer.dims.ndim - len(world), viewer.dims.ndim), world)
        viewer.scene.camera.center = tuple(
            np.r_[viewer.dims.point[: -len(world)], world][list(viewer.dims.displayed)]
        )
        layer.selected_label = row["label"]
        self.layers.remove(_MARKER)
        ring = {"face_color": "transparent", "border_color": "white", "border_width": 0.04}
        size = 1.5 * float(np.ptp(voxels, axis=0).max()) + 4
        active = viewer.layers.selection.active
        self.layers.add(_MARKER, "points", [point], frame, size=size, **ring, **region.placement)
        viewer.layers.selection.active = active

    def paint_seeds(self) -> None:
        """Hand the user a brush that takes a new number for each stroke."""
        with self.bar.reporting_errors():
            self.corrector.hand_brush()
            self.bar.live.value = True

    def erase_objects(self) -> None:
        """Hand the user the bucket, on the result and filled with background."""
        with self.bar.reporting_errors():
            if self.shown is None or self.shown.job.source is not self.source.value:
                raise ValueError("There is nothing to remove yet. Press Run.")
            self.viewer.layers.selection.active = layer = self.layers.get("labels")
            layer.n_edit_dimensions = max(len(_frames(self.shown).space), 2)
            layer.visible, layer.mode, layer.selected_label = True, "fill", 0
            self.bar.live.value = True

    def save_table(self, path: Path) -> None:
        with self.bar.reporting_errors():
            if self._measured is None:
                raise ValueError("There is no table yet. Press Run, and let it finish.")
            segmented.write_table(path, self.table.rows)
            self.bar.say(f"Saved {path.name}.")

    def _ask_where_to_save(self) -> None:
        if self._measured is None:
            return
        source = self._measured.job.source
        stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in source.name)
        suggested = Path(source.source.path or "").parent / f"{stem}_objects.csv"
        with self.bar.reporting_errors():
            if path := ask_to_save(self, "Save table", suggested, "CSV (*.csv)"):
                self.save_table(path)

    def _show_table(self, frame: Frame | None, rows: list[Row]) -> None:
        self._measured, self.save.enabled = frame, frame is not None
        self.table.fill(rows)
        self.count.setText("Not counted yet." if frame is None else _in_words(rows, frame))

    def _report(self, error: Exception) -> None:
        with self.bar.reporting_errors():
            raise error


def _dress(layer: Layer) -> None:
    colours = dict(zip(range(1, 1000), cycle(BRIGHT)))
    layer.colormap = DirectLabelColormap(
        color_dict=colours | {None: "white", 0: "transparent", ERASED: RED}
    )


def _frames(frame: Frame) -> Frames:
    return Frames(frame.job.region.picture(), frame.job.model, frame.job.arguments)


def _labels(frame: Frame, frames: Frames, index: Index) -> Array:
    labels = frame.pictures["labels"]
    return np.asarray(labels.data[frames.key(index, labels.axes)])


def _table(frame: Frame) -> list[Row]:
    frames = _frames(frame)
    parts = (Segmented(frames, index, _labels(frame, frames, index)) for index in frames.indices)
    return [row for part in parts for row in part.object_table()]


def _in_words(rows: list[Row], frame: Frame) -> str:
    text, count = f"{len(rows)} object{'s' * (len(rows) != 1)}", len(_frames(frame).indices)
    text += f" in {count} frames" * (count > 1)
    cut = sum(row["on_border"] for row in rows)
    return text + f", {cut} on the border" * (cut > 0)


def _voxels_of(row: Row, frame: Frame) -> Array:
    """Their indices in a layer on the frame's region."""
    frames, region = _frames(frame), frame.job.region
    index = tuple(row[letter] for letter in frames.series.lower())
    own = np.nonzero(_labels(frame, frames, index) == row["label"])
    places = dict(zip(frames.space + frames.series, (*own, *index), strict=True))
    voxels = np.zeros((len(own[0]), len(region.shape)))
    for axis, (letter, size) in enumerate(
        zip(region.orientation.shown, region.shape, strict=False)
    ):
        at = places.get(letter, 0)
        voxels[:, axis] = size - 1 - at if letter in region.orientation.flipped else at
    return voxels


PANEL = ObjectsPanel

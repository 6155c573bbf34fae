"""The Measure panel: a table for any Labels layer, on any image and its other channels."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.utils.events import EventEmitter
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QLabel, QTabWidget, QVBoxLayout

from napari_variational.compute.core.parameters import About, Parameter
from napari_variational.io import lazy
from napari_variational.io.picture import Picture
from napari_variational.jobs.measuring import Measured, measure
from napari_variational.jobs.segmented import Row
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.docks import Tabbed
from napari_variational.widgets.form.channels import ChannelChoice
from napari_variational.widgets.form.controls import LayerChoice, row
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.sources.region import WHOLE, Region, world_matrix
from napari_variational.widgets.views.row_table import RowTable

_READY = "Choose labels and an image, and press Measure."


def _choice(name: str, text: str, kind: type, *, optional: bool = False) -> LayerChoice:
    return LayerChoice(Parameter(name, "array", None, About(text), optional=optional), (kind,))


class MeasurePanel(Tabbed):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.labels = _choice("labels", "The objects to measure, from any source.", Labels)
        self.image = _choice("image", "The layer whose intensities are measured.", Image)
        self.within = _choice(
            "within", "Parents, such as nuclei for foci. Each gets a count.", Labels, optional=True
        )
        self.channels, self.task = ChannelChoice(), BackgroundTask(self._report)
        self.measured: Measured | None = None
        self.start = widgets.PushButton(text="Measure", tooltip="Measure all time points.")
        self.save = widgets.PushButton(text="Save table…", tooltip="Write the table as CSV.")
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.table, self.parents, self.tabs = RowTable(), RowTable(), QTabWidget()
        self._lay_out()
        self.start.clicked.connect(self.run)
        self.save.clicked.connect(self._ask_where_to_save)
        self.table.chosen.connect(partial(self._select, self.labels, "label"))
        self.parents.chosen.connect(partial(self._select, self.within, "parent"))
        self.image.on_change(self._offer)
        for choice in (self.labels, self.image, self.within):
            choice.on_change(self.let_go)
        self.channels.changed.connect(self.let_go)
        self._listen()
        self.let_go()

    @property
    def idle(self) -> bool:
        return self.task.idle

    def let_go(self) -> None:
        self.task.cancel()
        self._show("", None)

    def run(self) -> None:
        self.let_go()
        try:
            work, names = self._work()
        except ValueError as error:
            self._report(error)
            return
        self.status.setText("Measuring…")
        self.task.submit(work, partial(self._show, names))

    def save_table(self, path: Path) -> None:
        assert self.measured is not None
        try:
            written = self.measured.write(path)
        except (ValueError, OSError) as error:
            self._report(error)
        else:
            self.status.setText(f"Saved {' and '.join(it.name for it in written)}.")

    def event(self, event: QEvent) -> bool:
        if hasattr(self, "tabs"):
            is_removed = event.type() == QEvent.Type.ParentChange and self.parent() is None
            if is_removed or event.type() in (QEvent.Type.Close, QEvent.Type.DeferredDelete):
                for emitter in self._emitters():
                    emitter.disconnect(self._offer)
                self.task.cancel()
            elif event.type() == QEvent.Type.Show:
                self._listen()
        return super().event(event)

    def _lay_out(self) -> None:
        parts = self.labels.widget, self.image.widget, self.channels.widget, self.within.widget
        self._form = widgets.Container(widgets=[*parts])
        self._form.margins, self._buttons = (0, 0, 0, 0), row(self.start, self.save)
        self.tabs.addTab(self.table, "Objects")
        self.tabs.addTab(self.parents, "Parents")
        column = QVBoxLayout(self)
        for part in (self._form.native, self._buttons.native, self.status):
            column.addWidget(part)
        column.addWidget(self.tabs, stretch=1)

    def _emitters(self) -> list[EventEmitter]:
        events = self.viewer.layers.events
        return [events.inserted, events.removed, events.renamed]

    def _listen(self) -> None:
        for emitter in self._emitters():
            emitter.connect(self._offer)
        self._offer()

    def _offer(self, _: object = None) -> None:
        layers = list(self.viewer.layers)
        for choice in (self.labels, self.image, self.within):
            choice.offer(layers)
        self.channels.offer(self.image.value, layers)

    def _work(self) -> tuple[Callable[[], Measured], str]:
        """What runs off the GUI thread, and the names of its channels."""
        image, dims = self.image.value, self.viewer.dims
        if image is None or self.labels.value is None:
            raise ValueError("Open an image and its labels first, or make them with Count objects.")
        region, layers = Region.of(image, dims, WHOLE), self.channels.value or [image]
        channels = [Region.of(layer, dims, WHOLE) for layer in layers]
        readers = [
            None if layer is None else _reader(region, image, layer)
            for layer in (self.labels.value, self.within.value)
        ]

        def work() -> Measured:
            labels, within = (read and read() for read in readers)
            assert labels
            return measure(labels, _stacked([each.picture() for each in channels]), within)

        names = ", ".join(f"{number} is {layer.name}" for number, layer in enumerate(layers, 1))
        return work, f" Channel {names}." * (len(layers) > 1)

    def _show(self, names: str, measured: Measured | None) -> None:
        self.measured, self.save.enabled = measured, measured is not None
        parents = measured and measured.parents
        self.table.fill(measured.objects.rows if measured else [])
        self.parents.fill(parents.rows if parents else [])
        self.tabs.setTabVisible(1, bool(parents))
        count = len(self.table.rows)
        said = f"{count} object{'s' * (count != 1)}.{names}"
        self.status.setText(" ".join([said, *measured.cautions]) if measured else _READY)

    def _select(self, choice: LayerChoice, column: str, chosen: Row) -> None:
        if choice.value is not None:
            choice.value.selected_label = chosen[column]

    def _ask_where_to_save(self) -> None:
        source = self.image.value
        stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in source.name)
        suggested = Path(source.source.path or "").parent / f"{stem}_measured.csv"
        if path := ask_to_save(self, "Save table", suggested, "CSV (*.csv)"):
            self.save_table(path)

    def _report(self, error: Exception) -> None:
        self.status.setText(f"Error: {error}")


def _reader(region: Region, image: Layer, labels: Layer) -> Callable[[], Picture]:
    """Labels are never resampled, which would change their sizes."""
    count = min(labels.ndim, image.ndim)
    own, target = (tuple(it.data.shape[: it.ndim][-count:]) for it in (labels, image))
    if own != target:
        raise ValueError(
            f"“{labels.name}” has shape {own}, but “{image.name}” has {target}. "
            "Measure on the image that was labelled."
        )
    last = np.ix_(*[np.r_[-count - 1 : 0]] * 2)
    mapping = np.linalg.inv(world_matrix(labels)[last]) @ world_matrix(image)[last]
    corners = np.array([[*[0] * count, 1], [*own, 1]]).T
    if np.abs(mapping @ corners - corners).max() > 0.25:
        raise ValueError(
            f"“{labels.name}” and “{image.name}” lie in different places. Give both the same "
            "scale and translation."
        )
    return region.reader_of(labels)


def _stacked(pictures: list[Picture]) -> Picture:
    """As channels of one picture, which stays lazy."""
    if len(pictures) == 1:
        return pictures[0]
    data = lazy.stacked([each.data for each in pictures])
    return replace(pictures[0], data=data, axes="C" + pictures[0].axes)

"""What segmentation panels have in common."""

from functools import partial
from itertools import cycle
from typing import ClassVar

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.events import EventEmitter
from qtpy.QtCore import QTimer

from napari_variational.compute.numerics.jit import Array
from napari_variational.jobs.segmented import phase_names
from napari_variational.widgets.colours import BRIGHT, for_labels
from napari_variational.widgets.contours.outlines import Pen
from napari_variational.widgets.corrections.brush import SeedBrush
from napari_variational.widgets.corrections.corrector import Corrector
from napari_variational.widgets.corrections.meanings import as_phases
from napari_variational.widgets.corrections.start_choice import StartChoice
from napari_variational.widgets.corrections.store import Meaning, Style
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.running.worker import Frame
from napari_variational.widgets.sources.region import WHOLE
from napari_variational.widgets.views.inspection.exports import Exports
from napari_variational.widgets.views.inspection.inspected import Inspected
from napari_variational.widgets.views.inspection.measurements import Measurements
from napari_variational.widgets.views.inspection.views import Views


class SegmentationPanel(Panel):
    colours: ClassVar[tuple[str, ...]] = BRIGHT  # of the layer's values from 1
    seeds_style: ClassVar[Style] = Style()

    def __init__(self, napari_viewer: Viewer) -> None:
        self._inspects = False
        self.corrector: Corrector | None = None
        super().__init__(napari_viewer)
        self.views = Views(self.viewer, self.bar, self.layers, self.source, self._see_through)
        self.views.surfaces_wanted.connect(self._solve_a_volume)
        self.measurements = Measurements(self.bar, self.layers)
        self.exports = Exports(self.bar, self._to_export, self.measurements.findings_of)
        self.measurements.controls.append(self.exports.widget)
        self._column.insertWidget(1, self.views.widget.native)
        self.measurements_section = self.add_section("Measure and export", self.measurements)
        self._column.insertWidget(2, self.measurements_section)
        if "seeds" in self.controls:
            self._add_brush()
        if isinstance(self.controls.get("init"), LayerChoice):
            self.start = StartChoice(self)
            if self.controls["init"].widget in self.common:
                self._put_in_place_of("init", self.start.widget)
            else:
                self.advanced.insert(0, self.start.widget)
        # Measuring waits for a pause, so that it takes nothing from a slider that is being moved.
        self._pause = QTimer(self, singleShot=True, interval=150, timeout=self.inspect)
        self._reference_links: list[EventEmitter] = []
        self.measurements_section.toggled.connect(self._inspect_soon)
        self.measurements.reference.on_change(self._follow_reference)
        self.runner.busy_changed.connect(self._inspect_soon)
        self.source.on_change(self.views.offer)
        dims = self.viewer.dims.events
        self.watcher.stop()
        self.watcher.choices.append(self.measurements.reference)
        self.watcher.extra_links += [
            (dims.ndisplay, self.views.follow_display),
            *((emitter, self._inspect_soon) for emitter in (dims.ndisplay, dims.order, dims.point)),
        ]
        self.watcher.listen()
        self.views.offer()
        self._inspects = True

    def build(self) -> None:
        self.dark_objects = widgets.CheckBox(
            text="Dark objects", tooltip="Of two phases, take the darker one as the object."
        )
        self.add_view_option("dark_objects", self.dark_objects)
        if "phases" in self.controls:
            self.controls["phases"].on_change(self._offer_dark_objects)
        self._offer_dark_objects()

    def presented(self, name: str, data: Array) -> Array:
        """Two phases are shown as users expect a mask: background 0 and object 1."""
        if name != "labels" or self.shown.job.arguments.get("phases") != 2:
            return data
        return (data == (1 if self.dark_objects.value else 2)).view("uint8")

    def pen(self) -> Pen:
        """Where phases nest, a contour has the colour of the phase within it."""
        counts = [len(sets) for sets in self.shown.outlines.sets.values()]
        is_nested = 1 < counts[0] == len(self.shown_as()) - 1
        return Pen(self.colours[1:] if is_nested else self.colours)

    def shown_in_script(self) -> str:
        if self.arguments().get("phases") != 2:
            return super().shown_in_script()
        return f"result.labels == {1 if self.dark_objects.value else 2}"

    def show_frame(self, frame: Frame) -> None:
        is_new = self.layers.existing("labels", frame) is None
        super().show_frame(frame)
        if self.corrector is not None:
            self.corrector.record("labels", frame, self.meaning())
        if is_new:
            layer = self.layers.get("labels")
            layer.colormap = self.colormap()
            if names := self.model.outputs["labels"].names:
                layer.features = {"index": range(1, len(names) + 1), "tissue": names}
            self.views.follow_display()
        self._inspect_soon()

    # Inspection

    def inspected(self) -> Inspected | None:
        """The result to inspect: that of a solve that has ended, even if by Stop."""
        frame = self.shown
        if frame is None or (self.runner.busy and not frame.final):
            return None
        return Inspected.of(frame, self.viewer.dims, self.shown_as(), self.colours)

    def _to_export(self) -> Inspected | None:
        if self.layers.is_painted("labels"):
            raise ValueError("The result has been painted on. Press Run, to take the strokes in.")
        return self.inspected()

    def shown_as(self) -> tuple[int, ...]:
        """Each phase's value in the layer."""
        count = len(phase_names(self.model, self.shown.job.arguments))
        return tuple(self.presented("labels", np.arange(1, count + 1, dtype=np.uint8)).tolist())

    def colormap(self) -> CyclicLabelColormap:
        return for_labels(*self.colours)

    def inspect(self) -> None:
        """Bring the table and the surfaces up to date, if they are in view."""
        with self.bar.reporting_errors():
            inspected = self.inspected()
            self.views.refresh(inspected)
            if self.measurements_section.isExpanded() or self.measurements.reference.value:
                self.measurements.refresh(inspected)

    def meaning(self) -> Meaning:
        """Of a stroke on the result in `shown`."""
        return partial(as_phases, self.shown_as())

    def paint_seeds(self) -> None:
        """Hand the user a brush, on a layer whose strokes the result must keep."""
        assert self.corrector is not None
        with self.bar.reporting_errors():
            self.corrector.hand_brush(self.brush.phase.value)
            self.bar.live.value = True

    @property
    def idle(self) -> bool:
        parts = (self.views, self.measurements, self.exports)
        return super().idle and not self._pause.isActive() and all(p.task.idle for p in parts)

    def let_go(self) -> None:
        super().let_go()
        if self._inspects:
            self._pause.stop()
            self.views.let_go()
            self.measurements.let_go()

    def closed(self) -> None:
        if self._inspects and self.parent() is None:  # and not the whole viewer
            self.views.bring_back()
        super().closed()

    def _see_through(self) -> CyclicLabelColormap | None:
        if self.shown is None or len(shown_as := self.shown_as()) < 3 or 0 in shown_as:
            return None
        return for_labels("transparent", *self.colours[1:])

    def _solve_a_volume(self) -> None:
        inspected = self.inspected()
        if not self.runner.busy and (inspected is None or not inspected.segmented().is_volume):
            with self.changing():
                self.scope.value = WHOLE
            if not self.bar.live.value:
                self.run()

    def _add_brush(self) -> None:
        self.brush = SeedBrush()
        self.paint = self.brush.button
        self.paint.clicked.connect(self.paint_seeds)
        self.brush.phase.changed.connect(self._dip_brush)
        self.corrector = Corrector(self, self.brush.widget, self.seeds_style)
        if "dark_objects" in self.view_options:
            self.dark_objects.changed.connect(self.offer_phases)
        if "phases" in self.controls:
            self.controls["phases"].on_change(self.offer_phases)
        self.offer_phases()

    def _put_in_place_of(self, name: str, widget: widgets.Widget) -> None:
        """The choice of a layer is folded away behind a simpler control."""
        choice = self.controls[name].widget
        if choice not in self.common:
            self.common.append(widget)
            return
        self.common.insert(self.common.index(choice), widget)
        self.common.remove(choice)
        self.advanced.insert(0, choice)

    def offer_phases(self) -> None:
        if self.brush.offer(*zip(*self.phases(), strict=True)) and self.corrector is not None:
            self.corrector.dress_with(self.brush.dress())

    def phases(self) -> list[tuple[str, str]]:
        """The names and colours that the brush offers."""
        phases = self.controls["phases"].value if "phases" in self.controls else None
        names, colours = list(phase_names(self.model, {"phases": phases})), self.colours
        if phases == 2:
            order = -1 if self.dark_objects.value else 1
            names, colours = ["Background", "Object"][::order], colours[1::-1][::order]
        elif not self.model.outputs["labels"].names:
            names[0], names[-1] = f"{names[0]}, darkest", f"{names[-1]}, brightest"
        return list(zip(names, cycle(colours)))

    def _dip_brush(self) -> None:
        if hasattr(layer := self.controls["seeds"].value, "paint"):
            layer.selected_label = self.brush.phase.value

    def _inspect_soon(self, _: object = None) -> None:
        if self.shown is not None:
            self._pause.start()

    def _follow_reference(self) -> None:
        for emitter in self._reference_links:
            emitter.disconnect(self._on_reference_edit)
        layer, edits = self.measurements.reference.value, ("data", "paint", "labels_update")
        self._reference_links = [] if layer is None else [layer.events[name] for name in edits]
        for emitter in self._reference_links:
            emitter.connect(self._on_reference_edit)
        if layer is None:
            self.layers.remove("disagreement")
        self._on_reference_edit()

    def _on_reference_edit(self, _: object = None) -> None:
        self.measurements.outdate()
        self._inspect_soon()

    def _offer_dark_objects(self) -> None:
        phases = self.controls.get("phases")
        self.dark_objects.visible = phases is not None and phases.value == 2

"""The brain mask's panel: the outline in three planes, and a brush to correct it."""

from functools import partial

from napari import Viewer

from napari_variational.widgets.colours import GREEN, RED
from napari_variational.widgets.corrections.brush import SeedBrush
from napari_variational.widgets.corrections.corrector import Corrector
from napari_variational.widgets.corrections.meanings import as_phases
from napari_variational.widgets.corrections.store import Style
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.running.request import Frame
from napari_variational.widgets.views.inspection.views import Views


class BrainMaskPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.watcher.stop()
        self.watcher.extra_links.append((self.viewer.dims.events.order, self._name_the_sides))
        self.watcher.listen()
        self.corrector = Corrector(self, self.brush.widget, Style(brush_size=6, is_ball=True))
        self.corrector.dress_with(self.brush.dress())

    def build(self) -> None:
        self.views = Views(self.viewer, self.bar, self.layers, self.source, lambda: None)
        self.views.surfaces.hide()
        self._column.insertWidget(1, self.views.widget.native)
        self.source.on_change(self.views.offer)
        self.views.offer()
        self.brush = SeedBrush()
        self.brush.offer(("Not brain", "Brain"), (RED, GREEN))
        self.brush.button.clicked.connect(self.paint_seeds)
        self.brush.phase.changed.connect(self.paint_seeds)

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        self.corrector.record("mask", frame, partial(as_phases, (0, 1)))

    def paint_seeds(self) -> None:
        """Hand the user a brush whose strokes the mask must keep."""
        with self.bar.reporting_errors():
            self.corrector.hand_brush(self.brush.phase.value)
            self.bar.live.value = True

    def _name_the_sides(self, _: object = None) -> None:
        self.views.refresh(None)


PANEL = BrainMaskPanel

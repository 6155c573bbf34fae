"""The panel of `grow_from_seeds`: a brush for the outside, and one for each structure."""

from functools import partial
from itertools import cycle

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.colormaps import DirectLabelColormap

from napari_variational.compute.core.results import notes_of
from napari_variational.widgets.colours import BRIGHT, RED
from napari_variational.widgets.contours.outlines import Pen
from napari_variational.widgets.corrections.meanings import as_structures
from napari_variational.widgets.corrections.store import Meaning, Style
from napari_variational.widgets.panels.segmentation import SegmentationPanel
from napari_variational.widgets.running.request import Frame

_HOW = "Press Paint. Draw a line within the structure, and a loop around it as Outside."
_NEXT = "Draw a line within the structure."
_MOST_COLOURED = 4096


class StrokesPanel(SegmentationPanel):
    colours = (RED, *(colour for colour in BRIGHT if colour != "#ff5252"))
    seeds_style = Style(noun="strokes", brush_size=2)
    fill_opacity = 0.3

    def build(self) -> None:
        """No phase is dark or bright."""

    def ready_text(self) -> str:
        return _HOW

    def phases(self) -> list[tuple[str, str]]:
        """Those that have been painted, and one more."""
        layer = self.controls["seeds"].value
        count = max(_highest(layer), self.brush.phase.value or 0, 2) + 1
        names = ["Outside", *(f"Structure {n}" for n in range(2, min(count, 255) + 1))]
        return list(zip(names, cycle(self.colours)))

    def run(self) -> None:
        """Live waits for the first stroke within a structure."""
        layer = self.controls["seeds"].value
        self.offer_phases()
        is_own = layer is None or (self.corrector is not None and self.corrector.is_own(layer))
        if self.bar.live.value and is_own and _highest(layer) < 2:
            self.let_go()
            for name in list(self.layers.own.layers):
                self.layers.remove(name)
            self.bar.say(_HOW if layer is None else _NEXT)
        else:
            super().run()

    def show_frame(self, frame: Frame) -> None:
        super().show_frame(frame)
        layer, outside = self.layers.get("labels"), notes_of(frame.result).calibration.outside
        if layer.metadata.get("outside") != outside:  # among nuclei, 1 may be a cell
            layer.metadata["outside"] = outside
            colours = dict(zip(range(1, _MOST_COLOURED), cycle(self.colours)))
            clear = dict.fromkeys((0, outside), "transparent")
            layer.colormap = DirectLabelColormap(color_dict={None: "white"} | colours | clear)

    def pen(self) -> Pen:
        return Pen((self.colours[1],))

    def shown_as(self) -> tuple[int, ...]:
        return tuple(range(1, int(self.shown.pictures["labels"].data.max()) + 1))

    def meaning(self) -> Meaning:
        return partial(as_structures, notes_of(self.shown.result).calibration.outside)


def _highest(layer: Layer) -> int:
    is_read = isinstance(layer, Labels) and isinstance(layer.data, np.ndarray)
    return int(layer.data.max()) if is_read else 0


PANEL = StrokesPanel

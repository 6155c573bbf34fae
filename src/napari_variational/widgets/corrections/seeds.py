"""Painting seeds by the name of their phase."""

from collections.abc import Sequence

import numpy as np
from magicgui import widgets
from napari.layers import Layer
from qtpy.QtGui import QColor, QIcon, QPixmap

from napari_variational.widgets.colours import for_labels
from napari_variational.widgets.form.controls import keep_narrow, row
from napari_variational.widgets.layers.result_layers import Strokes
from napari_variational.widgets.sources.region import Region, world_matrix


class SeedBrush:
    def __init__(self) -> None:
        self._phases: list[tuple[str, str]] = []
        self.phase = widgets.ComboBox(
            choices=lambda _: [(name, at) for at, (name, _) in enumerate(self._phases, 1)],
            tooltip="The phase that the brush paints.",
        )
        keep_narrow(self.phase.native)
        self.button = widgets.PushButton(
            text="Paint", tooltip="<p>Paint with this phase, and the result keeps your strokes.</p>"
        )
        self.widget = row(self.phase, self.button, label="Seeds")

    def offer(self, names: Sequence[str], colours: Sequence[str]) -> None:
        phases = list(zip(names, colours, strict=True))
        if phases == self._phases:
            return
        self._phases = phases
        with self.phase.changed.blocked():
            self.phase.native.clear()
            self.phase.reset_choices()
            self.phase.value = names.index("Object") + 1 if "Object" in names else 2
        for at, colour in enumerate(colours):
            swatch = QPixmap(10, 10)
            swatch.fill(QColor(colour))
            self.phase.native.setItemIcon(at, QIcon(swatch))

    def describe(self, layer: Layer) -> None:
        """Give a layer of seeds the phases' colours, and their names for napari's status bar."""
        names, colours = zip(*self._phases, strict=True)
        layer.colormap = for_labels(*colours)
        layer.features = {"index": range(1, len(names) + 1), "phase": names}


def lies_under(seeds: Layer, region: Region) -> bool:
    """Whether the region's box picks the same voxels of `seeds`, and they can be written."""
    corner = np.eye(len(region.to_world))
    corner[:-1, -1] = [part.start for part in region.box]
    return (
        hasattr(seeds, "paint")
        and isinstance(seeds.data, np.ndarray)
        and seeds.data.flags.writeable
        and seeds.data.shape == tuple(region.array.shape[: len(region.box)])
        and np.allclose(world_matrix(seeds) @ corner, region.to_world)
    )


def plant(seeds: Layer, strokes: Strokes, shown_as: Sequence[int]) -> bool:
    """Write the strokes that name a phase into `seeds`. Returns whether all did."""
    phases = np.zeros(len(strokes.values), seeds.data.dtype)
    for phase, value in enumerate(shown_as, 1):
        phases[strokes.values == value] = phase
    seeds.data[strokes.frame.job.region.box][strokes.where] = phases
    seeds.refresh()
    return bool(phases.all())

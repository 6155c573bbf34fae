"""Painting seeds by the name of their phase."""

from collections.abc import Callable, Sequence
from functools import partial

from magicgui import widgets
from napari.layers import Layer
from qtpy.QtGui import QColor, QIcon, QPixmap

from napari_variational.widgets.colours import for_labels
from napari_variational.widgets.form.controls import keep_narrow, row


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

    def offer(self, names: Sequence[str], colours: Sequence[str]) -> bool:
        """Returns whether they are new."""
        phases = list(zip(names, colours, strict=True))
        if phases == self._phases:
            return False
        held, self._phases = self.phase.native.currentText(), phases
        with self.phase.changed.blocked():
            self.phase.native.clear()
            self.phase.reset_choices()
            self.phase.value = next(
                (names.index(it) + 1 for it in (held, "Object") if it in names), 2
            )
        for at, colour in enumerate(colours):
            swatch = QPixmap(10, 10)
            swatch.fill(QColor(colour))
            self.phase.native.setItemIcon(at, QIcon(swatch))
        return True

    def dress(self) -> Callable[[Layer], None]:
        """Gives a layer of seeds the phases' colours, and their names for napari's status bar."""
        return partial(_dress, tuple(self._phases))


def _dress(phases: Sequence[tuple[str, str]], layer: Layer) -> None:
    names, colours = zip(*phases, strict=True)
    layer.colormap = for_labels(*colours)
    layer.features = {"index": range(1, len(names) + 1), "phase": names}

"""The brain mask's panel: the outline in three planes, and a brush to correct it."""

from magicgui import widgets

from napari_variational.widgets.colours import GREEN, RED, for_labels
from napari_variational.widgets.inspection.views import Views
from napari_variational.widgets.panel import Panel


class BrainMaskPanel(Panel):
    def build(self) -> None:
        self.views = Views(self.viewer, self.bar, self.layers, self.source, lambda: None)
        self.views.surfaces.hide()
        self._column.insertWidget(1, self.views.widget.native)
        self.source.on_change(self.views.offer)
        self.views.offer()
        self.add, self.cut = (
            widgets.PushButton(text=text, tooltip=f"Paint on the scan what {what}.")
            for text, what in (("Add", "the mask has missed"), ("Remove", "is not brain"))
        )
        self.add.clicked.connect(lambda: self.paint_seeds(2))
        self.cut.clicked.connect(lambda: self.paint_seeds(1))
        row = widgets.Container(
            widgets=[self.add, self.cut], layout="horizontal", labels=False, label="Paint"
        )
        row.margins = (0, 0, 0, 0)
        self.common.insert(self.common.index(self.controls["seeds"].widget) + 1, row)

    def paint_seeds(self, label: int) -> None:
        """Hand the user a brush whose strokes the mask must keep."""
        with self.bar.reporting_errors():
            choice = self.controls["seeds"]
            if not hasattr(choice.value, "paint"):
                layer = self.add_layer_to_paint("corrections", colormap=for_labels(RED, GREEN))
                layer.brush_size, layer.n_edit_dimensions = 6, min(layer.ndim, 3)
                choice.value = layer
            self.viewer.layers.selection.active = choice.value
            choice.value.mode, choice.value.selected_label = "paint", label
            self.bar.live.value = True


PANEL = BrainMaskPanel

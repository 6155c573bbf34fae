"""A slider for the edge contrast, and thin edges on request."""

import math
from dataclasses import replace

from napari_variational.compute.core.parameters import Parameter, Value
from napari_variational.widgets.form.controls import Control, LogSlider
from napari_variational.widgets.panel import Panel


class ContrastSlider(LogSlider):
    """Grey levels have no fixed scale, so the slider's span is centred on the value in use."""

    def __init__(self, parameter: Parameter) -> None:
        super().__init__(replace(parameter, about=replace(parameter.about, slider=(0.1, 10))))
        self._decade = self.slider.max

    def show_used(self, value: Value) -> None:
        if value is not None:
            at = round(self._decade * math.log10(value))
            is_automatic = not self._field.widget.value.strip()
            # The margin allows for rounding: the span must not move under a dragging hand.
            if is_automatic or not self.slider.min - 1 <= at <= self.slider.max + 1:
                with self.slider.changed.blocked():
                    self.slider.range = (at - self._decade, at + self._decade)
                    self.slider.value = at
        super().show_used(value)


class EdgePanel(Panel):
    common_outputs = ("edges", "thin_edges")

    def make_control(self, parameter: Parameter) -> Control | None:
        if parameter.name == "edge_contrast":
            return ContrastSlider(parameter)
        return super().make_control(parameter)


PANEL = EdgePanel

"""What a closed panel leaves with its viewer, for the next panel of its model."""

import weakref
from collections.abc import Sequence
from contextlib import suppress

from magicgui import widgets
from napari import Viewer
from napari.utils.events import Event

from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.form.model_form import Form
from napari_variational.widgets.layers.result_layers import Belongings
from napari_variational.widgets.running.worker import Frame

_left: weakref.WeakKeyDictionary[Viewer, dict[str, "PanelState"]] = weakref.WeakKeyDictionary()


class PanelState:
    def __init__(
        self, form: Form, choices: Sequence[LayerChoice], results: Belongings, frame: Frame | None
    ) -> None:
        self.results, self.frame = results, frame
        self.is_current = False  # whether the frame belongs to the settings
        self._model, self._channels, self._arguments = form.model.name, form.channels.value, {}
        for name, control in form.controls.items():
            with suppress(ValueError):  # text that is no number
                if not isinstance(control, LayerChoice):
                    self._arguments[name] = control.value
        self._suggested = form.suggestions.taken
        self._switches = {name: widget.value for name, widget in _switches(form).items()}
        self._chosen = {
            choice.parameter.name: choice.value
            for choice in (form.source, *choices)
            if choice.value is not None
        }

    def restore(self, form: Form, choices: Sequence[LayerChoice]) -> None:
        for choice in (form.source, *choices):
            layer = self._chosen.get(choice.parameter.name)
            is_kept_elsewhere = choice.parameter.name == "seeds"  # with the image's corrections
            if layer is not None and layer in choice.widget.choices and not is_kept_elsewhere:
                choice.value = layer
        form.channels.value = self._channels
        form.set_arguments(self._arguments)
        form.suggestions.taken = self._suggested
        if form.source.value is not self._chosen.get("image"):
            form.source.widget.changed.emit(form.source.value)  # a sample has its own settings
        for name, widget in _switches(form).items():
            widget.value = self._switches[name]

    def leave(self, viewer: Viewer, *, is_current: bool) -> None:
        self.is_current = is_current
        _left.setdefault(viewer, {})[self._model] = self
        viewer.layers.events.removed.connect(self._on_removed)  # napari holds it weakly
        for layer in (*self._chosen.values(), *self.results.layers.values()):
            for name in {"data", "paint"} & layer.events.emitters.keys():
                layer.events[name].connect(self._on_edit)

    @staticmethod
    def take(viewer: Viewer, model: str) -> "PanelState | None":
        return _left.get(viewer, {}).pop(model, None)

    def _on_edit(self, _: Event) -> None:
        self.is_current = False

    def _on_removed(self, event: Event) -> None:
        """A layer that is deleted must not live on here, nor come back with the panel."""
        layer = event.value
        if layer in (*self._chosen.values(), *self._channels):
            self.is_current = False
        if self.frame and layer in (*self.frame.job.sources, *self.results.layers.values()):
            self.frame = None
        self._chosen = {name: each for name, each in self._chosen.items() if each is not layer}
        self._channels = [each for each in self._channels if each is not layer]
        self.results.forget(layer)


def _switches(form: Form) -> dict[str, widgets.Widget]:
    """The scope, the axes and how the result is shown."""
    boxes = {f"show {name}": box for name, box in form.output_boxes.items()}
    return {"scope": form.scope, "axes": form.axes} | boxes | form.view_options

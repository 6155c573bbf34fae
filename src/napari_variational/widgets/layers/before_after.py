"""One key that swaps a panel's result for the image that it came from."""

from magicgui import widgets
from napari import Viewer
from napari.layers import Layer

from napari_variational.widgets.layers.result_layers import ResultLayers

KEY = "Q"  # napari has a use for B and most other letters


class BeforeAfter:
    def __init__(self, viewer: Viewer, results: ResultLayers) -> None:
        self._viewer, self._results = viewer, results
        self._was_visible: dict[Layer, bool] = {}
        self.box = widgets.CheckBox(
            text=f"Before ({KEY})",
            tooltip=f"Show the image without the result. The key {KEY} switches to and fro.",
        )
        self.box.changed.connect(self._switch)

    def take_key(self) -> None:
        """Of several panels, the one that ran last has it."""
        if not self._has_key:
            self._viewer.bind_key(KEY, self._toggle, overwrite=True)

    def let_go(self) -> None:
        self.box.value = False
        if self._has_key:
            self._viewer.bind_key(KEY, None, overwrite=True)

    @property
    def _has_key(self) -> bool:
        return self._toggle in self._viewer.keymap.values()

    def _toggle(self, _: Viewer) -> None:
        self.box.value = not self.box.value

    def _switch(self, before: bool) -> None:
        wanted = self._was_visible
        if before:
            own = self._results.own
            wanted = dict.fromkeys(own.layers.values(), False) | dict.fromkeys(own.covered, True)
        self._was_visible = {layer: layer.visible for layer in wanted} if before else {}
        for layer, visible in wanted.items():
            layer.visible = visible

"""What a sample knows about itself, such as its number of phases, as settings for a panel."""

from collections.abc import Mapping
from contextlib import suppress

from napari.layers import Layer

from napari_variational.compute.core.parameters import Params
from napari_variational.widgets.form.controls import Control
from napari_variational.widgets.samples import SETTINGS_KEY


class Suggestions:
    def __init__(self, controls: Mapping[str, Control]) -> None:
        self._controls = controls
        self.taken: Params = {}

    def follow(self, source: Layer | None) -> None:
        """Those of the last image are withdrawn, unless the user has changed them."""
        for name, value in self.taken.items():
            if (control := self._controls[name]).value == value:
                control.value = control.parameter.default
        self.taken = {}
        offered = {} if source is None else source.metadata.get(SETTINGS_KEY, {})
        for name, value in offered.items():
            with suppress(KeyError, ValueError):  # it is meant for another model
                control = self._controls[name]
                control.value = self.taken[name] = control.parameter.check(value)

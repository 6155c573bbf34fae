"""What a recipe is taken from, and put into."""

from contextlib import AbstractContextManager
from typing import ClassVar, Protocol

from magicgui import widgets
from napari import Viewer
from napari.layers import Layer

from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Arguments, Params
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.form.channels import ChannelChoice
from napari_variational.widgets.form.controls import Control, LayerChoice
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.running.worker import Frame, Runner, SolveRequest


class Settings(Protocol):
    model: ClassVar[Model]
    viewer: Viewer
    runner: Runner
    bar: RunBar
    layers: ResultLayers
    shown: Frame | None
    source: LayerChoice
    channels: ChannelChoice
    controls: dict[str, Control]
    axes: widgets.LineEdit
    view_options: dict[str, widgets.Widget]
    output_boxes: dict[str, widgets.Widget]

    @property
    def is_stale(self) -> bool: ...
    def arguments(self) -> Params: ...
    def set_arguments(self, values: Arguments) -> None: ...
    def chosen_layers(self) -> dict[str, Layer]: ...
    def choose_layer(self, name: str, layer: Layer) -> None: ...
    def held(self) -> AbstractContextManager[None]: ...
    def changed(self) -> None: ...
    def run(self) -> None: ...
    def job(self, scope: str | None = None) -> SolveRequest: ...
    def presented(self, name: str, data: Array) -> Array: ...
    def shown_in_script(self) -> str: ...

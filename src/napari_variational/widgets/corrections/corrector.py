"""Joins a panel to the corrections of the image that it has chosen."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar, Protocol

from magicgui import widgets
from napari import Viewer
from napari.layers import Layer

from napari_variational.compute.core.declaration import Model
from napari_variational.widgets.corrections.store import Corrections, Meaning, Style
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.form.controls import Control, LayerChoice, row
from napari_variational.widgets.layers.result_layers import ResultLayers
from napari_variational.widgets.layers.watcher import Watcher
from napari_variational.widgets.running.request import Frame
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.sources import layer_files
from napari_variational.widgets.sources.region import orientation_of

_NIFTI, _TIFF = "NIfTI (*.nii.gz *.nii)", "TIFF (*.tif *.tiff)"


class Host(Protocol):
    model: ClassVar[Model]
    viewer: Viewer
    bar: RunBar
    layers: ResultLayers
    watcher: Watcher
    source: LayerChoice
    controls: dict[str, Control]
    axes: widgets.LineEdit
    common: widgets.Container
    advanced: widgets.Container

    def held(self) -> AbstractContextManager[None]: ...


class Corrector:
    """`tools` take the place of the choice of a layer for the seeds, which is folded away."""

    def __init__(self, host: Host, tools: widgets.Widget, style: Style) -> None:
        self._host, self._style, self._choice = host, style, host.controls["seeds"]
        self._dress: Callable[[Layer], None] | None = None
        self._is_following = False
        self.current: Corrections | None = None
        actions = (
            ("Undo", "Take the last stroke back. Ctrl+Z does the same.", self.undo),
            ("Clear", f"Remove all {style.noun} of this image. Undo brings them back.", self.clear),
            ("Save…", "Write them to a file, which the command takes as --seeds.", self._ask),
        )
        self.buttons = row(label=style.noun.capitalize())
        for text, tooltip, action in actions:
            self.buttons.append(button := widgets.PushButton(text=text, tooltip=tooltip))
            button.clicked.connect(action)
        at = len(host.common)
        if self._choice.widget in host.common:
            at = host.common.index(self._choice.widget)
            host.common.remove(self._choice.widget)
            host.advanced.insert(0, self._choice.widget)
        host.common.insert(at, self.buttons)
        host.common.insert(at, tools)
        # Before the panel hears of it, or Live would solve the new image with the old seeds.
        host.source.widget.changed.connect(self._follow, priority=1)
        self._choice.widget.changed.connect(self._on_choice, priority=1)
        host.watcher.offered.connect(self._follow)
        self._follow()

    def dress_with(self, dress: Callable[[Layer], None]) -> None:
        """Sets a layer's colours and names. It is kept with the image, so it must hold no panel."""
        self._dress = dress
        if self.current is not None:
            self.current.dress = dress
            for layer in self.current.made:
                dress(layer)

    def is_own(self, layer: Layer | None) -> bool:
        return self.current is not None and layer in self.current.made

    def record(self, output: str, frame: Frame, meaning: Meaning) -> None:
        """From now on, strokes on the layer that shows this frame are corrections."""
        corrections = self._of(frame.job.source)
        use = corrections.use(frame.job.region, meaning)
        self._host.layers.own.recorders[output].send_to(corrections.history, use)

    def hand_brush(self, label: int | None = None) -> Layer:
        """Select the layer to paint on, with the brush in hand."""
        if self.current is None:
            raise ValueError("Open an image first: File ▸ Open File, or File ▸ Open Sample.")
        self.current.axes = self._host.axes.value
        layer = self.current.layer()
        self._host.viewer.layers.selection.active = layer
        layer.visible, layer.mode = True, "paint"
        if label is not None:
            layer.selected_label = label
        return layer

    def undo(self) -> None:
        if self.current is not None:
            self.current.history.undo()

    def clear(self) -> None:
        with self._host.bar.reporting_errors():
            if self.current is not None:
                self.current.clear()

    def save(self, path: Path) -> None:
        with self._host.bar.reporting_errors():
            if self.current is None or self.current.chosen is None:
                raise ValueError(f"There are no {self._style.noun} to save.")
            opened = Path(self._host.source.value.source.path or "")
            if path.exists() and opened.is_file() and path.samefile(opened):
                raise ValueError(f"{path.name} is the input, and is never overwritten.")
            layer_files.write_labels(str(path), *self.current.layer().as_layer_data_tuple()[:2])
            self._host.bar.say(f"Saved {path.name}. The command takes it as --seeds.")

    def _of(self, source: Layer) -> Corrections:
        host = self._host
        corrections = Corrections.of(host.viewer, source, host.model.name, self._style)
        if source is host.source.value:
            corrections.axes = host.axes.value
        return corrections

    def _follow(self, _: object = None) -> None:
        """Choose the seeds that belong to the image."""
        host = self._host
        if not host.watcher.is_listening:
            return
        now = None if host.source.value is None else self._of(host.source.value)
        if now is not self.current:
            self._turn_to(now)
        layer = None if now is None else now.chosen
        layer = layer if layer in self._choice.widget.choices else None
        if layer is not self._choice.value:
            self._is_following = True
            with host.held():
                self._choice.value = layer
            self._is_following = False
        self.buttons.visible = layer is not None

    def _turn_to(self, now: Corrections | None) -> None:
        if self.current is not None:
            self.current.chose.disconnect(self._follow)
            for layer in self.current.made:
                layer.visible = False
        self.current = now
        if now is not None:
            now.chose.connect(self._follow)
            if self._dress is not None:
                self.dress_with(self._dress)
            if (chosen := now.chosen) is not None and chosen in now.made:
                chosen.visible = True

    def _on_choice(self) -> None:
        if self.current is not None and not self._is_following:
            self.current.chosen = self._choice.value
            self.buttons.visible = self._choice.value is not None

    def _ask(self) -> None:
        source = self._host.source.value
        stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in source.name)
        is_scan = orientation_of(source).is_anatomical
        name = f"{stem}_{self._style.noun}{'.nii.gz' if is_scan else '.tif'}"
        kinds = ";;".join((_NIFTI, _TIFF) if is_scan else (_TIFF, _NIFTI))
        suggested = Path(source.source.path or "").parent / name
        with self._host.bar.reporting_errors():
            if path := ask_to_save(self._host.bar, f"Save {self._style.noun}", suggested, kinds):
                self.save(path)

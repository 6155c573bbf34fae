"""Choosing a PSF in a panel: built from a shape with a preview, or measured and held by a layer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from napari_variational.compute.core.parameters import About, Parameter, Params, Value
from napari_variational.compute.inverse import blur
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf import optics, psf_argument
from napari_variational.io.picture import SPACE
from napari_variational.jobs.psf import has_voxel_size
from napari_variational.widgets.form.controls import Control, LayerChoice, NumberField
from napari_variational.widgets.form.psf_optics import OpticsFields
from napari_variational.widgets.panel import Panel
from napari_variational.widgets.running.worker import SolveRequest
from napari_variational.widgets.sources.layer_files import PSF_KEY
from napari_variational.widgets.sources.region import WHOLE, Region

NONE, LAYER, STORED = "none", "from a layer", "from the recipe"
_USUAL_VOXELS = {"gaussian": 1.0, "pillbox": 2.0, "motion": 9.0}
_TICKS = 60  # slider positions for a factor of ten
_PREVIEW = 52  # pixels on the screen
_LAYER = Parameter(
    "psf", "array", None, About("A blurred point, or a field of beads."), optional=True
)
_SIZE_HELP = (
    "The Gaussian's standard deviation, the pillbox's radius or the motion's length, in the "
    "units of the layer's scale. For a width along each axis, type them with spaces between."
)
_SIZE = Parameter("size", "floats", (1.0,), About(_SIZE_HELP, low=0, label="The PSF's size"))
_ANGLE = Parameter("angle", "float", 0.0, About("Degrees, anticlockwise from the horizontal."))


class PsfControl(Control):
    """`value` is the text of a built PSF, an array that was set, or None. See also `layer`."""

    def __init__(self, parameter: Parameter) -> None:
        self._spacing: tuple[float, ...] = (1.0, 1.0)
        self._has_voxel_size = True
        self._stored: Any = None
        self._callbacks: list[Callable[[], None]] = []
        self._setting = False
        self._shapes = [NONE] * parameter.optional + [*psf_argument.SHAPES, *optics.KINDS, LAYER]
        self.shape = widgets.ComboBox(
            choices=lambda _: [(shape.replace("_", "-"), shape) for shape in self._shapes]
        )
        self.size, self.angle = NumberField(_SIZE), NumberField(_ANGLE)
        self.size_slider = widgets.Slider(min=-_TICKS // 2, max=_TICKS * 7 // 4, readout=False)
        self.angle_slider = widgets.Slider(min=0, max=180, readout=False)
        self.layer_choice = LayerChoice(_LAYER, (Image,))
        self.preview = widgets.Label(tooltip="The PSF. One in 3D is seen from the side.")
        self.preview.native.setFixedSize(_PREVIEW, _PREVIEW)
        self._size_row = _slider_row("Size", self.size_slider, self.size)
        self._angle_row = _slider_row("Angle", self.angle_slider, self.angle)
        self._choosers = _box("vertical", self.shape, self.layer_choice.widget)
        top = _box("horizontal", self._choosers, self.preview)
        self.optics = OpticsFields()
        rows = (top, self._size_row, self._angle_row, self.optics.widget)
        super().__init__(parameter, _box("vertical", *rows))
        for part, tip in ((self._size_row, _SIZE_HELP), (self._angle_row, _ANGLE.about.help)):
            part.tooltip = f"<p>{tip}</p>"
        self.shape.changed.connect(self._shape_chosen)
        self.size_slider.changed.connect(self._slide_size)
        self.angle_slider.changed.connect(self.angle.set)
        for control in (self.size, self.angle, self.layer_choice, *self.optics.fields.values()):
            control.on_change(self._changed)
        self._refresh()

    @property
    def layer(self) -> Any:
        """The layer that holds the PSF, if that is the choice."""
        return self.layer_choice.value if self.shape.value == LAYER else None

    @property
    def settings(self) -> tuple[str, ...]:
        """As they are typed, whether valid or not. A size that follows the image's is blank."""
        size = self.size.widget.value
        size = "" if size == self._usual_size() else size
        return self.shape.value, size, self.angle.widget.value, *self.optics.typed

    def reset(self) -> None:
        self.shape.value = self._shapes[0]
        self.angle.set(0.0)
        self.optics.set({})
        self._shape_chosen()

    def get(self) -> Value:
        shape = self.shape.value
        if shape in optics.KINDS:
            return psf_argument.optics_text({"kind": shape} | self.optics.get())
        if shape not in psf_argument.SHAPES:
            return self._stored if shape == STORED else None
        numbers = [*self.size.value, *([self.angle.value] if shape == "motion" else [])]
        return f"{shape}:" + ",".join(repr(number).removesuffix(".0") for number in numbers)

    def set(self, value: Value) -> None:
        self._show(value)
        self._changed()

    def on_change(self, callback: Callable[[], None]) -> None:
        self._callbacks.append(callback)

    @property
    def lacks_voxel_size(self) -> bool:
        return self.shape.value in optics.KINDS and not self._has_voxel_size

    def use_spacing(self, spacing: tuple[float, ...], *, is_known: bool = True) -> None:
        """Follow the image's voxel size. A size that nobody has chosen follows it too."""
        if (spacing, is_known) == (self._spacing, self._has_voxel_size):
            return
        self._has_voxel_size = is_known
        is_usual = self.size.widget.value == self._usual_size()
        self._spacing, self._setting = spacing, True
        if is_usual:
            self.size.widget.value = self._usual_size()
        self._setting = False
        self._refresh()

    def use_optics(self, stated: Params, unit: str) -> None:
        """Follow what the image's file states."""
        if (stated, unit) != (self.optics.stated, self.optics.unit):
            self.optics.show_stated(stated, unit)
            self._refresh()

    def _show(self, value: Value) -> None:
        self._setting = True
        try:
            if isinstance(value, str) and psf_argument.is_optical(value):
                given = psf_argument.parse_optics(value)
                self.shape.value = (self.optics.stated | given).get("kind", optics.KINDS[0])
                self.optics.set(given)
            elif isinstance(value, str):
                self.shape.value, numbers = psf_argument.parse(value)
                is_motion = self.shape.value == "motion"
                self.size.set(numbers[:1] if is_motion else numbers)
                self.angle.set(numbers[1] if is_motion and numbers[1:] else 0.0)
            elif value is not None:
                self._stored = np.asarray(value)
                if STORED not in self._shapes:
                    self._shapes.append(STORED)
                    self.shape.reset_choices()
                self.shape.value = STORED
            elif self.shape.value != LAYER:
                self.shape.value = NONE if NONE in self._shapes else LAYER
        finally:
            self._setting = False

    def _usual_size(self) -> str:
        return f"{_USUAL_VOXELS.get(self.shape.value, 1) * min(self._spacing):.3g}"

    def _shape_chosen(self) -> None:
        if not self._setting:
            self._setting = True
            self.size.widget.value = self._usual_size()
            self._setting = False
            self._changed()

    def _slide_size(self, at: int) -> None:
        """The slider moves the last width, and the others keep their ratio to it."""
        try:
            sizes = np.array(self.size.value)
        except ValueError:
            sizes = np.ones(1)
        ratios = sizes / sizes[-1] if sizes[-1] else np.ones(1)
        length = 10 ** (at / _TICKS) * min(self._spacing)
        self.size.set([float(f"{length * ratio:.3g}") for ratio in ratios])

    def _changed(self) -> None:
        if not self._setting:
            self._refresh()
            for callback in self._callbacks:
                callback()

    def _refresh(self) -> None:
        shape = self.shape.value
        self._size_row.native.setHidden(shape not in psf_argument.SHAPES)
        self._angle_row.native.setHidden(shape != "motion")
        self.optics.widget.native.setHidden(shape not in optics.KINDS)
        self.layer_choice.widget.native.setHidden(shape != LAYER)
        self.preview.native.setHidden(shape == NONE)
        try:
            self._move_sliders()
            self.preview.native.setPixmap(thumbnail(self._from_the_side(self._previewed())))
        except ValueError:  # the panel reports it when it runs
            self.preview.native.clear()

    def _move_sliders(self) -> None:
        voxels = max(self.size.value[-1] / min(self._spacing), 1e-9)
        positions = (_TICKS * np.log10(voxels), self.angle.value % 180 or self.angle.value)
        for slider, at in zip((self.size_slider, self.angle_slider), positions, strict=True):
            with slider.changed.blocked():
                slider.value = min(max(round(at), slider.min), slider.max)

    def _from_the_side(self, psf: Array) -> Array:
        """A stack through its peak, in true proportion, with its faint cone brought out."""
        if psf.ndim != 3 or len(psf) == 1 or len(self._spacing) < 3:
            return psf
        side = psf[:, np.unravel_index(psf.argmax(), psf.shape)[1]].astype(float)
        stretch = min(max(self._spacing[-3] / self._spacing[-1], 0.1), 10)
        rows = np.linspace(0, len(side), round(len(side) * stretch) | 1, endpoint=False)
        return np.cbrt(side - side.min())[rows.astype(int)]

    def _previewed(self) -> Array:
        if (layer := self.layer) is not None:
            data = layer.data[-1] if layer.multiscale else layer.data
            if data.size > 1 << 24:
                raise ValueError("too large for a preview")
            return np.mean(data[..., :3], axis=-1) if layer.rgb else np.asarray(data)
        value = PsfControl.get(self)
        if value is None or self.lacks_voxel_size:
            raise ValueError("nothing to show")
        if not isinstance(value, str):
            return value
        if self.shape.value in optics.KINDS:
            settings = self.optics.stated | psf_argument.parse_optics(value)
            return psf_argument.built(psf_argument.optics_text(settings), self._spacing)
        if self.shape.value == "motion":
            return psf_argument.built(value, self._spacing)
        return psf_argument.built(
            f"{self.shape.value}:{_listed(self.size.value[-2:])}", self._spacing[-2:]
        )


class PsfPanel(Panel):
    """The base for a panel whose model takes a `psf`. Put it before other bases."""

    psf_control_type: type[PsfControl] = PsfControl
    _taken: tuple[str, ...] | None = None  # the settings that a sample brought

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.watcher.stop()
        self.watcher.choices.append(self.psf.layer_choice)
        if not self.psf.parameter.optional:
            self.watcher.extra_links.append((self.viewer.layers.events.inserted, self._on_inserted))
        self.watcher.listen()
        self._follow_spacing()
        self.psf.optics.voxel.on_change(self._take_voxel_size)
        if not self.psf.parameter.optional:
            self.source.on_change(self._take_noted_psf)
            self._take_noted_psf()

    def make_control(self, parameter: Parameter) -> Control | None:
        if parameter.name != "psf":
            return super().make_control(parameter)
        self.psf = self.psf_control_type(parameter)
        return self.psf

    def changed(self) -> None:
        self._follow_spacing()
        super().changed()

    def choose_layer(self, name: str, layer: Layer) -> None:
        if name == "psf":
            self.psf.shape.value, self.psf.layer_choice.value = LAYER, layer
        else:
            super().choose_layer(name, layer)

    def chosen_layers(self) -> dict[str, Layer]:
        return super().chosen_layers() | ({} if self.psf.layer is None else {"psf": self.psf.layer})

    def job(self, scope: str | None = None) -> SolveRequest:
        job, layer = super().job(scope), self.psf.layer
        if self.psf.lacks_voxel_size:
            raise ValueError("The layer has no voxel size. Type it under PSF, in µm.")
        if layer is None:
            if self.psf.shape.value == LAYER:
                raise ValueError("Choose the layer that holds the PSF, or a shape to build.")
            return job
        # With its axes, so that it is turned as the image is.
        picture = Region.of(layer, self.viewer.dims, WHOLE).picture()
        picture = replace(picture, data=np.array(picture.data))
        return replace(job, arguments=job.arguments | {"psf": picture})

    def _on_inserted(self, event: Event) -> None:
        """A sample's PSF layer arrives after its image."""
        source = self.source.value
        if source is not None and source.metadata.get(PSF_KEY) == event.value.name:
            self.watcher.offer_layers()  # napari may call this before the watcher
            self._take_noted_psf()

    def _take_noted_psf(self) -> None:
        """A PSF that a sample or a file states comes with it, and goes unless it was changed."""
        source, choice, layers = self.source.value, self.psf.layer_choice, self.viewer.layers
        noted = None if source is None else source.metadata.get(PSF_KEY)
        self._follow_spacing()
        is_untouched = self.psf.settings[:2] == (psf_argument.SHAPES[0], "")
        if noted is None and (is_untouched or self._taken == self.psf.settings):
            stated = self.psf.optics.stated
            noted = (
                psf_argument.ANY_MICROSCOPE if {"aperture", "wavelength"} <= set(stated) else None
            )
        if noted is None and self._taken != self.psf.settings:
            return
        with self.changing():
            if noted is None:
                self.psf.reset()
            elif psf_argument.is_named(noted):
                self.psf.value = noted
            elif noted in layers and layers[noted] in choice.widget.choices:
                self.psf.shape.value, choice.value = LAYER, layers[noted]
            self._taken = None if noted is None else self.psf.settings

    def _take_voxel_size(self) -> None:
        """The field among the optics and the one under Advanced are one setting."""
        self.controls["spacing"].widget.value = self.psf.optics.voxel.widget.value

    def _follow_spacing(self) -> None:
        if (source := self.source.value) is None:
            return
        typed, twin = self.controls["spacing"].widget, self.psf.optics.voxel.widget
        if not twin.native.isModified():
            twin.value = typed.value
        try:
            region = Region.of(source, self.viewer.dims, WHOLE, self.axes.value)
            picture = region.as_picture(np.broadcast_to(False, region.array.shape))
            spacing = self.controls["spacing"].value
        except ValueError:  # the panel reports it when it runs
            return
        steps = tuple(picture.step(letter) for letter in picture.axes if letter in SPACE)
        is_known = has_voxel_size(picture)
        hint = " ".join(f"{step:.4g}" for step in steps) if is_known else "needed"
        self.psf.optics.ask_voxel_size("" if is_known and picture.unit else hint)
        if not (is_known and picture.unit):
            picture = replace(picture, geometry=replace(picture.geometry, unit="um"))
        self.psf.use_optics(picture.optics(), picture.unit)
        if spacing:
            steps = spacing * (len(steps) if len(spacing) == 1 else 1)
        self.psf.use_spacing(steps, is_known=is_known or bool(spacing))


def _listed(numbers: Any) -> str:
    return ",".join(map(str, numbers))


def _box(layout: str, *parts: widgets.Widget) -> widgets.Container:
    box = widgets.Container(widgets=list(parts), layout=layout, labels=False)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(3)
    return box


def _slider_row(title: str, slider: widgets.Widget, field: NumberField) -> Any:
    field.widget.max_width = 64
    slider.min_width = 50
    label = widgets.Label(value=title)
    label.min_width = 36
    return _box("horizontal", label, slider, field.widget)


def thumbnail(values: Array, pixels: int = _PREVIEW) -> QPixmap:
    plane = np.atleast_2d(blur.normalised(values))
    plane = plane.sum(axis=tuple(range(plane.ndim - 2)))
    side = max(plane.shape) + 2
    square = np.pad(plane, [((side - size) // 2,) * 2 for size in plane.shape])
    grey = np.ascontiguousarray(255 * np.clip(square / square.max(), 0, 1), np.uint8)
    image = QImage(grey.tobytes(), side, side, side, QImage.Format.Format_Grayscale8).copy()
    return QPixmap.fromImage(image).scaled(pixels, pixels, Qt.AspectRatioMode.KeepAspectRatio)

"""A model's result on a crop, as a small colour picture. All of this runs in a worker."""

import threading
from dataclasses import dataclass

import numpy as np
from napari.utils.color import ColorArray
from skimage.segmentation import find_boundaries

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.numerics.jit import Array
from napari_variational.jobs.frames import Frames
from napari_variational.widgets.colours import BRIGHT
from napari_variational.widgets.start_here.crop import Crop
from napari_variational.widgets.start_here.goals import Offer
from napari_variational.widgets.views.painter import Sheet, pixels

_FILL = 0.2  # how much of a label's colour lies over the image


@dataclass(frozen=True)
class Thumbnails:
    """Draws as the layer is drawn, at most `side` pixels high and wide."""

    crop: Crop
    side: int
    sheet: Sheet

    def source(self) -> Array:
        return self._image(self._fitted(self.crop.on_screen(self.crop.region.picture())))

    def result(self, offer: Offer, arguments: Params, unwanted: threading.Event) -> Array | None:
        model = catalogue.load(offer.model)
        frames = Frames(self.crop.region.picture(), model, arguments)
        run = frames.start(index := frames.indices[0])
        if any(unwanted.is_set() for _ in run):
            return None
        name = offer.output or next(iter(model.outputs))
        picture = frames.collect(index, run.finish(), [name])[name]
        values, kind = self._fitted(self.crop.on_screen(picture)), model.outputs[name].kind
        if kind == "labels":
            return self._outlined(values)
        if kind == "signed":
            reach = np.percentile(np.abs(values), 99) or 1.0
            return _bytes(0.5 + values / (2 * reach))
        return self._image(values) if kind == "image" else _bytes(values)

    def _fitted(self, values: Array) -> Array:
        """Nearest neighbours, since interpolation would hide the noise."""
        extent = np.array([values.shape[0] * self.crop.aspect, values.shape[1]])
        shape = np.maximum(np.rint(extent * self.side / extent.max()), 1)
        rows, columns = (
            ((np.arange(wanted) + 0.5) * size / wanted).astype(int)
            for wanted, size in zip(shape, values.shape, strict=False)
        )
        return np.nan_to_num(values[np.ix_(rows, columns)], posinf=0, neginf=0)

    def _image(self, values: Array) -> Array:
        return pixels(self.sheet.coloured(values))

    def _outlined(self, labels: Array) -> Array:
        labels = (labels if labels.ndim == 2 else labels[..., 0]).astype(np.int64)
        colours = np.asarray(ColorArray(list(BRIGHT)))[(labels - 1) % len(BRIGHT), :3]
        # The label of the background, 0 or the darkest phase, gets no colour.
        labels[labels == labels.min()] = 0
        rim = find_boundaries(labels, mode="inner")
        share = ((labels > 0) * np.where(rim, 1, _FILL))[..., None]
        return _bytes((1 - share) * self.source() / 255 + share * colours)


def _bytes(values: Array) -> Array:
    colour = values[..., :3] if values.ndim == 3 else np.stack([values] * 3, axis=-1)
    return np.ascontiguousarray(np.rint(255 * np.clip(colour, 0, 1)), np.uint8)

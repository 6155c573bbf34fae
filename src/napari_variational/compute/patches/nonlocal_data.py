"""The data term of nonlocal restoration."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_variational.compute.deblurring.blur import Blur
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """An image `f` of a scene, and how far to `trust` each of its values, from 0 to 1.

    Under a `blur` the scene fills the blur's canvas, since what surrounds the image is unknown.
    Arrays are float32 (channel, z, y, x), and `trust` may have one channel for all.
    """

    f: Array
    trust: Array
    grid: Grid
    blur: Blur | None

    @cached_property
    def scene_grid(self) -> Grid:
        if self.blur is None:
            return self.grid
        depth, rows, columns = self.blur.canvas.shape
        return Grid((depth, rows, columns), self.grid.steps)

    @property
    def corner(self) -> tuple[int, ...]:
        """Where the image begins in the scene."""
        return (0, 0, 0) if self.blur is None else tuple(m for m, _ in self.blur.canvas.margins)

    def window(self, scene: Array) -> Array:
        """The view of the image's own voxels."""
        return scene if self.blur is None else self.blur.canvas.window(scene)

    def sample(self, scene: Array) -> Array:
        """A copy of the scene at a fixed draw of the mask's voxels."""
        return scene.reshape(len(scene), -1)[:, self._sampled]

    @cached_property
    def _sampled(self) -> Array:
        at = np.unravel_index(self.grid.sample(1 << 15), self.grid.shape)
        in_scene = [index + start for index, start in zip(at, self.corner, strict=True)]
        return np.asarray(np.ravel_multi_index(in_scene, self.scene_grid.shape))

    def residual(self, scene: Array) -> Array:
        return self.f - self.observe(scene)

    def observe(self, scene: Array) -> Array:
        return scene if self.blur is None else self.blur.observe(scene)

    def adjoint(self, image: Array) -> Array:
        return image if self.blur is None else self.blur.observe_adjoint(image)

    def normal(self, scene: Array, trust: Array) -> Array:
        """hᵀ ∗ (trust · h ∗ scene), a channel at a time, since the transforms need much memory."""
        if self.blur is None or len(scene) == 1:
            return self.adjoint(trust * self.observe(scene))
        out = np.empty_like(scene)
        for channel, values in enumerate(scene):
            out[channel] = self.normal(values[None], trust[channel % len(trust)])[0]
        return out

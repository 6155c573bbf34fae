"""An image, and the scene and the blur that made it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_variational.compute.inverse.blur import Blur
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """An image `f` of a scene, and how far to `trust` each of its values, from 0 to 1.

    Under a `blur` the scene has that blur's margins, since what surrounds the image is unknown.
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
        depth, rows, columns = self.blur.scene_shape
        return Grid((depth, rows, columns), self.grid.steps)

    @property
    def corner(self) -> tuple[int, ...]:
        """Where the image begins in the scene."""
        return (0, 0, 0) if self.blur is None else tuple(at.start for at in self.blur.window)

    def window(self, scene: Array) -> Array:
        """The view of the image's own voxels."""
        z, y, x = (slice(None),) * 3 if self.blur is None else self.blur.window
        return scene[..., z, y, x]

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
        return scene if self.blur is None else self.blur.apply(scene)

    def adjoint(self, image: Array) -> Array:
        return image if self.blur is None else self.blur.adjoint(image)

    def normal(self, scene: Array, trust: Array) -> Array:
        """hᵀ ∗ (trust · h ∗ scene)."""
        return self.adjoint(trust * self.observe(scene))

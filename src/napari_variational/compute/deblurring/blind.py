"""Estimating a blur from the image alone, by alternating between the image and the kernel.

Minimised together, the two settle on no blur at all. So the image's step is made to give a cartoon:
its weight is far too large for a restoration, and an edge field spares the strong edges. The blur
is then what lies between that cartoon and the data. Large blurs are found on coarse grids first.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_variational.compute.deblurring.kernel_fit import KernelFit
from napari_variational.compute.inverse.admm import Deconvolution
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array

_COARSER = 0.71  # from one grid to the next
_ROUNDS = 8  # on each grid
_FIRST_WEIGHT, _LAST_WEIGHT = 0.2, 0.025
_LAST_GAUSSIAN_WEIGHT = 0.003  # lower, so that soft shading stays soft and is not taken for blur
_SLACK = 1.6  # on coarse grids the kernel is not yet centred, and needs more room
_EDGE = 0.07  # the slope at which the edge field is ½
_SMOOTHNESS = 1e-3  # the weight of the kernel's total variation
_FAINT, _STRAY = 0.02, 0.05  # of the kernel's peak, and of its largest connected part
_NARROW = 0.25  # voxels: a Gaussian that does next to nothing


class Estimate(NamedTuple):
    """On the current grid, which `factors` relates to the image's own."""

    kernel: Array
    width: float | None  # of a Gaussian, in steps of the image's finest axis
    cartoon: Array
    edges: Array
    energy: float
    factors: Array


def estimates(
    f: Array,
    seen: Array,
    steps: Sequence[float],
    shape: Sequence[int],
    *,
    noise: float,
    gaussian: bool,
) -> Iterator[Estimate | None]:
    """Ever better estimates for a (z, y, x) image in about 0 to 1, and a kernel of odd `shape`."""
    span = max(size * step for size, step in zip(shape, steps, strict=True) if size > 1)
    levels = 1 + max(int(math.log((14 if gaussian else 5) / span, _COARSER)), 0)
    least = max(_LAST_GAUSSIAN_WEIGHT if gaussian else _LAST_WEIGHT, 50 * noise**2)
    weights = iter(
        np.geomspace(_FIRST_WEIGHT, min(least, _FIRST_WEIGHT), levels * _ROUNDS).tolist()
    )
    last: Estimate | None = None
    for level in reversed(range(levels)):
        # Coarse grids have cubic voxels, and an axis is left as it is once it is short.
        wanted = np.minimum(_COARSER**level * np.array(steps), 1) * f.shape
        sizes = np.maximum(np.rint(wanted), np.minimum(f.shape, 8)).astype(int)
        factors = sizes / f.shape
        voxel = np.divide(steps, factors)
        finest = float(voxel[sizes > 1].min())
        grid = Grid(tuple(sizes.tolist()), tuple((voxel / finest).tolist()))
        room = factors * shape * (_SLACK if level > 1 and not gaussian else 1)
        support = (np.minimum(room, sizes) // 2 * 2 + 1).astype(int).tolist()
        width = 0.6 * finest if last is None or last.width is None else last.width
        bell = partial(_gaussian, support, voxel)
        if gaussian or last is None:
            kernel = bell(width)
        else:
            kernel = rescaled(last.kernel, factors / last.factors, support)
        seen_by = (resized(seen, sizes) > 0.9).view(np.uint8)
        solver = Deconvolution(resized(f, sizes)[None], seen_by[None], grid, [kernel])
        if last is not None:
            solver.start_from(resized(last.cartoon, sizes)[None])
        for _ in range(_ROUNDS):
            solver.weight = next(weights)
            v = yield from _cartoon_step(solver)
            energy = (solver.misfit + solver.weight * solver.roughness()) / factors.prod()
            fit, cartoon = KernelFit(solver), solver.u[0]
            if fit.is_blank:
                width, kernel = 0.0, bell(0.0)
            elif gaussian:
                width = fit.best(bell, _NARROW * finest, max(span / 5, finest))
                kernel = bell(width)
            elif (found := fit.free(_SMOOTHNESS)).any():
                kernel = _pruned(found)
            solver.use_kernels([kernel])
            last = Estimate(kernel, width if gaussian else None, cartoon, 1 - v, energy, factors)
            yield last
        assert last is not None
        last = _centred(last)
    yield last


def resized(values: Array, shape: Sequence[int] | Array) -> Array:
    from skimage.transform import resize

    return resize(values.astype(np.float32), tuple(shape), order=1, mode="symmetric")


def rescaled(kernel: Array, factors: Array, shape: Sequence[int]) -> Array:
    """A kernel on a grid that is finer by `factors`, about its centre."""
    from scipy import ndimage

    offset = np.array(kernel.shape) // 2 - np.array(shape) // 2 / factors
    finer = ndimage.affine_transform(
        kernel, 1 / factors, offset, tuple(shape), order=1, mode="grid-constant"
    )
    if not finer.any():  # all of it lay outside
        finer[tuple(size // 2 for size in shape)] = 1
    return finer / finer.sum()


def _cartoon_step(solver: Deconvolution) -> Generator[None, None, Array]:
    """Returns the edge field, which has no width and so has a closed form."""
    solver.refresh()
    for _ in range(3):
        v = 1 / (1 + solver.cost / np.float32(_EDGE))
        solver.weigh(v * v)
        yield from solver.advance(2)
        yield
    return v


def _gaussian(shape: Sequence[int], voxel: Array, width: float) -> Array:
    offsets = np.ix_(*((np.arange(n) - n // 2) * h for n, h in zip(shape, voxel, strict=True)))
    kernel = np.exp(-0.5 * sum(map(np.square, offsets)) / max(width, 1e-3) ** 2)
    return kernel / kernel.sum()


def _pruned(kernel: Array) -> Array:
    """Without the haze and the specks that errors of the cartoon leave, and with unit sum."""
    from scipy import ndimage

    parts, _ = ndimage.label(kernel >= _FAINT * kernel.max(), np.ones((3, 3, 3)))
    masses = np.bincount(parts.ravel(), kernel.ravel())
    masses[0] = 0
    kernel = kernel * (masses[parts] >= _STRAY * masses.max())
    return kernel / kernel.sum()


def _centred(estimate: Estimate) -> Estimate:
    """The kernel and the image can trade any shift. This one keeps the image in its place."""
    from scipy import ndimage

    kernel = estimate.kernel
    shift = np.rint(np.array(kernel.shape) // 2 - ndimage.center_of_mass(kernel))
    kernel = ndimage.shift(kernel, shift, order=0)
    if not kernel.any():
        return estimate
    cartoon = ndimage.shift(estimate.cartoon, -shift, order=0, mode="nearest")
    return estimate._replace(kernel=kernel / kernel.sum(), cartoon=cartoon)

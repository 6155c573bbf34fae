"""The denoiser behind the guide image: similar patches are stacked and shrunk together.

It follows the collaborative filtering of Dabov, Foi, Katkovnik and Egiazarian (2007), with groups
of one size and one basis for both passes.
"""

from collections.abc import Generator
from functools import reduce

import numpy as np

from napari_variational.compute.noise.covariance import Covariance
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import group_kernels, patches
from napari_variational.compute.patches.patches import Block, Search

_THRESHOLD = 2.8  # in standard deviations of the noise
_SIDE, _STEP, _WINDOW = 8, 3, 12  # in 2D; volumes reach as many voxels with less


def denoise(
    image: Array, grid: Grid, sigma: float, origin: tuple[int, ...] = (0, 0, 0)
) -> Generator[None, None, Array]:
    """Groups are formed on a lattice through `origin`, which repeats within 6 voxels."""
    noise = Covariance.of(sigma)
    pilot = yield from shrink(image, grid, noise, None, origin)
    return (yield from shrink(image, grid, noise, pilot, origin))


def shrink(
    image: Array,
    grid: Grid,
    noise: Covariance,
    pilot: Array | None = None,
    origin: tuple[int, ...] = (0, 0, 0),
    *,
    members: int = 16,
    shares: Array | None = None,
) -> Generator[None, None, Array]:
    """One pass: by a threshold, or by the Wiener gains of a `pilot`.

    `members` is a power of 2. `shares` (z, y, x) multiply the noise's variance.
    """
    sides = _patch_sides(grid)
    patch = tuple((side - 1) // 2 for side in sides)
    window = patches.radii(grid, patches.longest(grid, _WINDOW, 729))
    lattice = [min(side // 2 + 1, _STEP) for side in sides]
    bases = _cosine_bases((len(image), *sides))
    tapers = [np.kaiser(side, 2) for side in sides]
    taper = reduce(np.multiply.outer, tapers, np.ones(len(image)))
    flat_taper = taper.astype(np.float32).ravel()
    levels = np.tile(np.maximum(noise.of_cosines(sides).ravel(), 1e-20), len(image))
    levels *= _THRESHOLD**2 if pilot is None else 1
    # The Haar steps pair the two halves of a group, so like ranks must lie half a group apart.
    order = np.arange(members).reshape((2,) * (members.bit_length() - 1)).T.ravel()

    def work(block: Block) -> tuple[Array, Array]:
        noisy, picks = block.cut(image), block.indices(lattice, origin)
        clean = noisy[:0] if pilot is None else block.cut(pilot)
        compared = noisy if pilot is None else clean
        codes = block.nearest_on_lattice(compared, picks, lattice, members - 1)
        corners = picks.reshape(1, -1) - np.dot(patch, block.strides)
        jumps = block.search.signed_shifts @ block.strides
        corners = np.vstack([corners, corners + jumps[codes]])
        groups = group_kernels.WIDTH // members
        corners = np.pad(corners[order], [(0, 0), (0, -picks.size % groups)], "edge")
        within = np.indices(taper.shape).reshape(4, -1).T @ [noisy.shape[1], *block.strides]
        sums, cover = np.zeros(noisy.shape), np.zeros(noisy.shape[1])
        corners = np.ascontiguousarray(
            corners.reshape(members, -1, groups).swapaxes(0, 1), np.uint32
        )
        factors = np.ones((len(corners), groups), np.float32)
        if shares is not None:
            factors = block.cut(shares[None])[0, corners + np.dot(patch, block.strides)].mean(
                axis=1
            )
        group_kernels.shrink(
            sums.ravel(),
            cover,
            np.zeros((3 * taper.size + 1) * group_kernels.WIDTH, np.float32),
            noisy.ravel(),
            clean.ravel(),
            corners.ravel(),
            np.tile(factors, members).ravel(),
            groups,
            picks.size,
            within,
            flat_taper,
            np.stack([bases, bases.swapaxes(1, 2)]),
            np.array(taper.shape),
            levels,
        )
        for along, stride in zip(tapers, block.strides.tolist(), strict=True):
            at_corners, cover = cover, np.zeros_like(cover)
            group_kernels.spread(cover, at_corners, along, stride)
        return sums.reshape(-1, *block.shape), cover.reshape(block.shape)

    # In float64, since rounding that depended on the blocks would change which patches match next.
    total, weight = np.zeros(image.shape), np.zeros(grid.shape)
    search = Search(grid, patch, window, is_ball=grid.ndim == 3)
    for block, (sums, cover) in search.blocks(work, large=True):
        total[:, *block.reached] += sums[:, *block.real]
        weight[block.reached] += cover[block.real]
        yield
    return np.divide(total, weight, out=image.copy(), where=weight > 0)


def _patch_sides(grid: Grid) -> list[int]:
    """The largest patch of at most 80 voxels that is nearest to a cube."""
    for length in range(_SIDE, 0, -1):
        pairs = zip(grid.steps, grid.shape, strict=True)
        sides = [min(max(round(length / step), 1), size) for step, size in pairs]
        if np.prod(sides) <= 80:
            break
    return sides


def _cosine_bases(sides: tuple[int, ...]) -> Array:
    """An orthonormal matrix for each axis, padded with zeros."""
    from scipy import fft

    bases = np.zeros((len(sides), max(sides) + 3, max(sides) + 3), np.float32)
    for basis, side in zip(bases, sides, strict=True):
        basis[:side, :side] = fft.dct(np.eye(side), axis=0, norm="ortho")
    return bases

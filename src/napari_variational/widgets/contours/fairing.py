"""Taking the staircase out of a traced contour.

A level set that jumps from one voxel to the next says only that its zero lies somewhere between
them. Within that freedom, the smoothest line is the best guess at the boundary.
"""

import numpy as np

from napari_variational.compute.numerics.jit import Array

_SCALES = 3  # of smoothing, each twice as wide as the one before
_CORNER = 0.55  # voxels; a line that would have to move further has a true bend there


def faired(segments: Array) -> Array:
    """Segments from marching squares, as (segment, end, axis). Corners and open ends stay."""
    if not len(segments):
        return segments
    ends = np.ascontiguousarray(segments.reshape(-1, 2), float)
    points = ends.view(complex)[:, 0]
    ahead, behind, is_open = _neighbours(points)
    # On its side of a cell, a point may come as far as the nearer voxel.
    freedom = np.where(is_open, 0, np.abs(ends - np.rint(ends)).max(axis=1)).astype(np.float32)
    near = (points - points[0]).astype(np.complex64)
    steps, smooth = [(ahead, behind)], near
    shift = np.zeros_like(near)
    for _ in range(_SCALES):
        ahead, behind = steps[-1]
        smooth = _blurred(smooth, steps[-1:])
        # Blurring shrinks a curve. Adding the blurred loss gives that back.
        fair = smooth + _blurred(near - smooth, steps)
        along = fair[steps[0][0]] - fair[steps[0][1]]
        along /= np.maximum(np.abs(along), 1e-6)
        across = ((fair - near) * along.conj()).imag
        bend = _blurred((np.abs(across) > _CORNER).astype(np.float32), steps)
        wanted = 1j * along * np.clip(across, -freedom, freedom)
        shift += np.clip(1 - 4 * bend, 0, 1) * (wanted - shift)
        steps.append((ahead[ahead], behind[behind]))
    return (points + shift).view(float).reshape(segments.shape)


def _neighbours(points: Array) -> tuple[Array, Array, Array]:
    """Each end looks along its segment. A line that stops turns back on itself."""
    own, order = np.arange(len(points)), np.argsort(points)
    same = np.flatnonzero(points[order[1:]] == points[order[:-1]])
    same = same[np.diff(same, prepend=-2) > 1]
    partner = own.copy()
    partner[order[same]], partner[order[same + 1]] = order[same + 1], order[same]
    return partner[own ^ 1], partner ^ 1, partner == own


def _blurred(values: Array, steps: list[tuple[Array, Array]]) -> Array:
    for ahead, behind in steps:
        values = 0.5 * values + 0.25 * (values[ahead] + values[behind])
    return values

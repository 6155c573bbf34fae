"""The diameter of the object at a point."""

import numpy as np

from napari_variational.compute.counting.coarse import Steps
from napari_variational.compute.counting.regions import octaves
from napari_variational.compute.numerics.jit import Array


def diameter_at(plane: Array, spacing: Steps, point: tuple[float, ...], polarity: str) -> float:
    """In the unit of `spacing`. `point` is in pixels, and `polarity` as for `objects`."""
    unit, is_finite = min(spacing), np.isfinite(plane)
    steps = tuple(size / unit for size in spacing)
    best, diameter = 0.0, 0.0
    if is_finite.any():
        values = np.where(is_finite, plane - np.median(plane[is_finite]), 0)
        values = (values / (np.abs(values).max() or 1)).astype(np.float32)
        for octave in octaves(values, steps, None):
            for sign in {"bright": [1], "dark": [-1]}.get(polarity, [1, -1]):
                own = octave.regions[sign]
                own = own.only(octave.is_steep(own))
                centres = ((own.centre + 0.5) * octave.cell)[:, 1:]
                away = np.linalg.norm(centres - np.add(point, 0.5) * steps, axis=1) / own.diameter
                votes = own.vote * np.exp(-4 * away**2) * (away < 0.6)
                if votes.max(initial=0) > best:
                    best, diameter = votes.max(), float(own.diameter[votes.argmax()])
    if not best:
        raise ValueError("There is no round object at that point. Click in the middle of one.")
    return diameter * unit

"""MRC and CCP4 maps, tomograms and image stacks."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import planes
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Picture
from napari_variational.io.request import Request


def read(path: Path, request: Request) -> Picture:
    # Permissive, since much software leaves the format's mark or the byte order out.
    with mrcfile.mmap(path, permissive=True) as file:
        if file.data is None:
            raise ValueError("its data does not match its header")
        header, shape, sizes = file.header.copy(), file.data.shape, file.voxel_size.item()
    stored = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    letters = "".join("XYZ"[n - 1] for n in stored) if sorted(stored) == [1, 2, 3] else "XYZ"
    first = dict(zip(letters, (int(header[f"n{a}start"]) for a in "xyz"), strict=True))
    steps = dict(zip("XYZ", sizes, strict=True))
    origin = dict(zip("XYZ", header["origin"].item(), strict=True))
    if not any(origin.values()):
        origin = {letter: first[letter] * steps[letter] for letter in "XYZ"}
    axes = ("T" + letters[::-1])[-len(shape) :]
    if path.suffix.lower() in (".mrcs", ".st") and len(shape) == 3:  # particles, or a tilt series
        axes = "PYX"
    geometry = Geometry.measured(*({a: (at[a], "Å") for a in "XYZ"} for at in (steps, origin)))
    is_square = np.allclose(header["cellb"].item(), 90) or not any(header["cellb"].item())
    return Picture(
        planes.array(path, shape[:-2], partial(_fetch, path.absolute())),
        axes,
        geometry,
        caution="" if is_square else "Its cell's angles are not 90°, and were taken as such.",
    )


def _fetch(path: Path, indices: Sequence[planes.Index]) -> Iterator[Array]:
    with mrcfile.mmap(path, permissive=True) as file:
        for index in indices:
            yield np.array(file.data[index])

"""NRRD, as 3D Slicer and ITK use it."""

import math
from dataclasses import replace
from pathlib import Path

import nrrd
import numpy as np

from napari_variational.compute.core import memory
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import note, units
from napari_variational.io.geometry import LPS, Geometry, is_usable
from napari_variational.io.picture import WHOLE_AND_REAL, Picture, narrowest, native
from napari_variational.io.request import Request

_TO_RAS = {"ras": [1, 1, 1], "las": [-1, 1, 1], "lps": [-1, -1, 1]}
_COLOURS = {3: "RGB-color", 4: "RGBA-color"}


def read(path: Path, request: Request) -> Picture:
    header = nrrd.read_header(str(path))
    memory.require(16 * math.prod(map(int, header["sizes"])), "reading it")
    data = native(nrrd.read(str(path))[0])
    axes = _letters(header)
    space = [axis for axis, letter in enumerate(axes) if letter in "XYZ"]
    stated = _geometry(header, axes, space)
    is_labels = "Segment0_ID" in header and data.dtype.kind in "iu"  # from 3D Slicer
    picture = Picture(data, axes, stated, is_labels)

    def agrees(noted: Geometry) -> bool:
        return noted.oriented == stated.oriented and noted.lies_as(stated, len(space))

    return note.restored(picture, header.get(note.KEY, ""), agrees)


def write(path: Path, picture: Picture, name: str) -> None:
    geometry = picture.geometry
    space = "XYZ" if "Z" in picture.axes or geometry.oriented or not geometry.signs else "XY"
    extra = [a for a in picture.axes if a not in "XYZ" and picture.size(a) > 1][:1]
    data = narrowest(picture.arranged("".join(extra) + space), WHOLE_AND_REAL)
    matrix = (LPS @ geometry.affine if geometry.oriented else geometry.affine)[: len(space)] + 0.0
    kind = {"S": _COLOURS.get(picture.size("S")), "C": "vector"}
    header = {
        **(
            {"space": "left-posterior-superior"}
            if geometry.oriented
            else {"space dimension": len(space)}
        ),
        "kinds": [kind.get(letter, "list") for letter in extra] + ["domain"] * len(space),
        "space directions": np.vstack(
            [np.full((len(extra), len(space)), np.nan), matrix.T[: len(space)]]
        ),
        "space origin": matrix[:, 3],
        **({"space units": [geometry.unit] * len(space)} if geometry.unit else {}),
        "encoding": "gzip",
        note.KEY: note.of(picture),
    }
    with path.open("wb") as file:
        nrrd.write(file, data, header, compression_level=3)


def _letters(header: dict) -> str:
    """The fastest axis is the first."""
    ndim, letters = int(header["dimension"]), ""
    directions = header.get("space directions", [[0]] * ndim)
    for kind, direction in zip(header.get("kinds", ["domain"] * ndim), directions, strict=True):
        has_direction = direction is not None and np.isfinite(direction).all()
        if kind in _COLOURS.values():
            wishes = "S"
        elif has_direction and kind in ("domain", "space", "???", "none"):
            wishes = "XYZTPAB"
        else:
            wishes = "TPAB" if kind in ("time", "list", "domain", "???", "none") else "CPAB"
        letters += next(wish for wish in wishes if wish not in letters)
    return letters


def _geometry(header: dict, axes: str, space: list[int]) -> Geometry:
    if "space directions" not in header:
        sizes, spelt = header.get("spacings", ()), header.get("units", [""] * len(axes))
        steps = zip(axes, sizes, spelt, strict=False)
        return Geometry.measured({a: (size, unit) for a, size, unit in steps if a in "XYZT"})
    initials = "".join(word[:1] for word in header.get("space", "").lower().split("-"))
    signs = _TO_RAS.get(initials[:3]) or _TO_RAS.get(header.get("space", "").lower()[:3])
    named = list(header.get("space units", ()))
    unit = units.length(named[0])[0] if named else "mm" * bool(signs)
    factors = [units.converted(1.0, name, unit) for name in (named + [unit] * 3)[:3]]
    edges = np.array([header["space directions"][axis] for axis in space], float)[:, :3].T
    matrix = np.diag([*np.multiply(signs or 1, factors), 1]) @ _completed(
        edges, np.nan_to_num(header.get("space origin", np.zeros(3)))[: len(edges)]
    )
    if not is_usable(matrix):
        return Geometry()
    geometry = Geometry(unit=unit).with_affine(matrix, oriented=bool(signs))
    return (
        geometry
        if len(edges) > 2
        else replace(geometry, spacing={a: geometry.step(a) for a in "XY"})
    )


def _completed(edges: Array, origin: Array) -> Array:
    """A plane in space gets its normal as a third axis."""
    matrix = np.eye(4)
    matrix[: len(edges), : edges.shape[1]], matrix[: len(origin), 3] = edges, origin
    if edges.shape == (3, 2):
        normal = np.cross(*edges.T)
        matrix[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    return matrix

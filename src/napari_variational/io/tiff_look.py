"""The tags that say how a TIFF's stored numbers look: inverted, through a palette, or turned."""

from dataclasses import replace

import numpy as np
import tifffile

from napari_variational.compute.core import memory
from napari_variational.compute.core.layout import Voxels
from napari_variational.io import lazy
from napari_variational.io.picture import Picture

# By the orientation tag: whether rows and columns swap, and the axes that are then reversed.
_TURNS = {
    2: (0, "X"),
    3: (0, "YX"),
    4: (0, "Y"),
    5: (1, ""),
    6: (1, "X"),
    7: (1, "YX"),
    8: (1, "Y"),
}


def upright(picture: Picture, page: tifffile.TiffPage) -> Picture:
    if (tag := page.tags.valueof("Orientation")) not in _TURNS:
        return picture
    swaps, flips = _TURNS[tag]
    swap = str.maketrans("XY", "YX") if swaps else {}

    def turned(level: Voxels) -> Voxels:
        level = level.transpose([picture.axes.index(a) for a in picture.axes.translate(swap)])
        return level[tuple(slice(None, None, -1 if a in flips else 1) for a in picture.axes)]

    spacing = {letter.translate(swap): size for letter, size in picture.spacing.items()}
    return replace(
        picture,
        data=turned(picture.data),
        coarser=tuple(map(turned, picture.coarser)),
        geometry=replace(picture.geometry, spacing=spacing),
    )


def as_shown(picture: Picture, page: tifffile.TiffPage, file: tifffile.TiffFile) -> Picture:
    """In a microscope's file the numbers are measurements, and these tags only colour them."""
    is_measured = file.is_imagej or file.is_ome or file.is_lsm or file.is_stk
    dtype = picture.data.dtype
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        if dtype.kind == "b" and file.is_shaped:  # tifffile tags every boolean array so
            return picture
        if is_measured or dtype.kind not in "bu":
            return picture.cautioned("It is tagged to show 0 as white; its values were kept.")
        white = 2**page.bitspersample - 1
        data, *coarser = (
            lazy.rescaled(level, -1, white, dtype) for level in (picture.data, *picture.coarser)
        )
        return replace(picture, data=data, coarser=tuple(coarser))
    if page.photometric != tifffile.PHOTOMETRIC.PALETTE or is_measured or page.colormap is None:
        return picture
    table = np.reshape(page.colormap, (3, -1)).T
    table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    is_grey = bool((table == table[:, :1]).all())
    if is_grey and (np.diff(table[:, 0].astype(int)) >= 0).all():
        return picture
    memory.require(12 * picture.data.size, "reading it")
    data = (table[:, 0] if is_grey else table)[np.asarray(picture.data).astype(np.intp)]
    return replace(picture, data=data, axes=picture.axes + "S" * (not is_grey), coarser=())

"""NumPy's `.npy`. Only its header is parsed, so no pickle is ever loaded."""

from pathlib import Path

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from napari_variational.io import raw
from napari_variational.io.picture import Picture, default_axes
from napari_variational.io.request import RefusedError, Request


def read(path: Path, request: Request) -> Picture:
    offset, shape, is_fortran, dtype = _header(path)
    data = raw.array(path, offset, shape[::-1] if is_fortran else shape, dtype)
    if is_fortran:
        data = data.transpose(range(len(shape))[::-1])
    axes = default_axes(len(shape))
    if len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4:
        is_colour = dtype == np.uint8 or request.as_labels
        axes = default_axes(len(shape) - 1) + ("S" if is_colour else "C")
    picture = Picture(data, axes)
    return picture.assumed() if sum(size > 1 for size in shape) > 2 else picture


def holds_image(path: Path) -> bool:
    """Other programs leave tables and pickles beside the images, under the same extension."""
    try:
        return sum(size > 4 for size in _header(path)[1]) > 1
    except RefusedError:
        return False
    except (OSError, ValueError, EOFError):  # reading it will say what is wrong with it
        return True


def _header(path: Path) -> tuple[int, tuple[int, ...], bool, np.dtype]:
    with path.open("rb") as file:
        parse = read_array_header_1_0 if read_magic(file) == (1, 0) else read_array_header_2_0
        try:
            shape, is_fortran, dtype = parse(file)
        except Exception as error:  # Python's parser has many kinds, which vary by version
            if str(error).startswith("EOF: reading"):
                raise EOFError("within its header") from error
            raise RefusedError("has a header that is malformed, or nested too deep.") from error
        offset = file.tell()
    if dtype.hasobject:
        raise RefusedError(
            "holds pickled Python objects, which are never loaded, as they can run code. "
            "Save the array alone with numpy.save."
        )
    if dtype.kind not in "biuf" or not shape:
        what = f"values of the type {dtype}" if shape else "a single value"
        raise RefusedError(f"holds {what}, and no image.")
    return offset, shape, is_fortran, dtype

"""The other scans that nibabel reads: Analyze, NIfTI pairs, MINC, PAR/REC and AFNI."""

import math
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np

from napari_variational.compute.core import memory
from napari_variational.io import nifti
from napari_variational.io.geometry import Geometry, is_usable
from napari_variational.io.picture import Picture, native
from napari_variational.io.request import Request, library


def read(path: Path, request: Request) -> Picture:
    with nifti.unzipped(path) as stream:
        if stream.read(4) == b"\x89HDF":
            library("h5py", "MINC 2")
    # Philips does not promise an order of the slices.
    options = {"strict_sort": True} if path.suffix.lower() in (".par", ".rec") else {}
    image = nib.load(path, **options)
    if isinstance(image, nib.Nifti1Pair):
        return nifti.from_header(image.header, image.dataobj)
    memory.require(16 * math.prod(map(int, image.shape)), "reading it")
    data, is_minc = np.array(image.dataobj), isinstance(image, nib.Minc1Image)
    if data.dtype == np.float64 and image.get_data_dtype().itemsize <= 4:
        data = data.astype(np.float32)  # only nibabel's scaling made it so wide
    while data.ndim > 3 and data.shape[-1] == 1:
        data = data[..., 0]
    axes = "TXYZ" if is_minc and data.ndim == 4 else nifti.AXES[: data.ndim]
    sizes = zip(axes, image.header.get_zooms(), strict=False)
    is_analyze = isinstance(image, nib.AnalyzeImage)
    time_unit = "" if is_analyze else "s"
    geometry = Geometry.measured(
        {a: (abs(float(size)), time_unit if a == "T" else "mm") for a, size in sizes if a in "XYZT"}
    )
    # Analyze does not say which side is left, unless SPM put a matrix beside it.
    has_matrix = "mat" in image.file_map and Path(image.file_map["mat"].filename).is_file()
    if (has_matrix or not is_analyze) and is_usable(image.affine):
        geometry = replace(geometry, unit="mm").with_affine(image.affine, oriented=True)
    return Picture(native(data), axes, geometry)

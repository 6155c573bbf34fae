import subprocess
import sys

import numpy as np
import tifffile

RUN = """
import sys
from napari_variational.cli import main

assert main(["run", "rof", "a.tif", "-o", "b.tif", "--overwrite"]) == 0
print(*sys.modules)
"""


def test_a_run_on_a_tiff_imports_no_large_library_that_it_does_not_use(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.random.default_rng(0).random((64, 64), "f4"))
    for _ in range(2):  # the first may compile, which imports more
        loaded = subprocess.check_output([sys.executable, "-c", RUN], cwd=tmp_path, text=True)
    unused = {"napari", "qtpy", "nibabel", "pydicom", "dask", "zarr", "skimage", "scipy.ndimage"}
    assert not unused & set(loaded.split())

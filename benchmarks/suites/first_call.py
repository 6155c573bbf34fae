"""Whole processes of the command. The image is the camera with noise 0.1, as a TIFF of 512², and
the head is BrainWeb's. The peer is a script that reads the TIFF, calls `denoise_tv_chambolle` and
writes a TIFF. Python's own bytecode is cached for both, as after an install.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational.samples.phantoms import noisy

_PEER = """
import tifffile
from skimage.restoration import denoise_tv_chambolle
tifffile.imwrite("peer.tif", denoise_tv_chambolle(tifffile.imread("image.tif")))
"""


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        image = noisy(tools.grey("camera") / 255, 0.1).astype(np.float32)
        tifffile.imwrite(folder / "image.tif", image)

        def seconds(cache: str, *words: str) -> float:
            settings = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
            settings.pop("PYTHONDONTWRITEBYTECODE", None)
            return tools.seconds(
                lambda: subprocess.run(
                    [sys.executable, *words],
                    cwd=folder,
                    env=settings,
                    check=True,
                    capture_output=True,
                ),
                1,
                warm_up=False,
            )

        def run(model: str, source: str = "image.tif", output: str = "out.tif") -> float:
            words = ("run", model, source, "-o", output, "--overwrite")
            return seconds(model, "-m", "napari_variational", *words)

        yield Row("`run rof`, no kernel cache", run("rof"), "{:.1f} s", at_most=4.5)
        pairs = [(run("rof"), seconds("peer", "-c", _PEER)) for _ in range(7)]
        ours, peer = map(statistics.median, zip(*pairs, strict=True))
        yield tools.speed_up("`run rof`, kernels cached, against the script", ours, peer, 1)
        time = run("nonlocal-restore")
        yield Row("`run nonlocal-restore`, no kernel cache", time, "{:.1f} s", at_most=11.5)
        head = str(tools.reference_folder() / "heads/brainweb_t1.nii.gz")
        time = run("brain-tissue", head, "out.nii.gz")
        yield Row("`run brain-tissue`, no kernel cache", time, "{:.1f} s", at_most=7)
        time = seconds("all", "-m", "napari_variational", "compile")
        yield Row("`compile`, no kernel cache", time, "{:.0f} s", at_most=120)

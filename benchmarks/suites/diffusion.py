"""Diffusion MRI, against DIPY's MP-PCA at its defaults, on 12 slices of 21 volumes.

The scan has no truth. So Gaussian noise of twice its own is added, and a result is scored within
the head against the scan as it was. That scan's own noise sets a floor, which hides differences.
"""

from collections.abc import Iterator

import nibabel
import numpy as np

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational import compute


def rows() -> Iterator[Row]:
    from dipy.denoise.localpca import mppca

    whole = nibabel.load(tools.reference_folder() / "movies/diffusion.nii.gz").get_fdata()
    scan = whole[:, :, 12:24].astype(np.float32)
    head = scan.mean(axis=-1) > 0.5 * scan.mean()
    theirs = float(np.nanmedian(mppca(scan, mask=head, return_sigma=True)[1][head]))
    ours = float(np.median([compute.measure_noise(it).sigma for it in np.moveaxis(whole, -1, 0)]))
    note = f"{ours:.2f} against {theirs:.2f}"
    yield Row("σ differs from MP-PCA's by", abs(ours / theirs - 1), "{:.0%}", None, 0.2, note)

    noisy = scan + np.random.default_rng(0).normal(0, 2 * theirs, scan.shape).astype(np.float32)
    results = {"nothing": noisy, "MP-PCA": mppca(noisy, mask=head)}
    head &= np.isfinite(results["MP-PCA"]).all(axis=-1)  # it leaves a few NaN
    for name in ("rof", "hessian_denoise", "nonlocal_restore"):
        model = getattr(compute, name)
        volumes = [model(volume).image for volume in np.moveaxis(noisy, -1, 0)]
        results[f"`{name}`, one by one"] = np.stack(volumes, axis=-1)
        results[f"`{name}`, `time_axis`"] = model(noisy, time_axis=-1).image
    for name, image in results.items():
        yield Row(f"RMS error after {name}", tools.rmse(image[head], scan[head]))

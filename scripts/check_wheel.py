"""Segment a NIfTI file with the command of the wheel that is installed in `./site`."""

import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
from npe2 import PluginManifest

import napari_variational
from napari_variational.samples import phantoms

site, package = Path("site").resolve(), Path(napari_variational.__file__).parent
assert package.resolve().is_relative_to(site), f"imported from {package}, not from the wheel"
assert PluginManifest.from_file(package / "napari.yaml").contributions.widgets

truth = phantoms.nested((48, 48, 48))
nib.save(nib.Nifti1Image(phantoms.noisy(truth, 0.3), np.eye(4)), "in.nii.gz")
command = [site / "bin" / "variational", "run", "multilayer", "in.nii.gz", "--phases", "4"]
subprocess.run([*command, "-o", "out.nii.gz"], check=True)
right = np.mean(np.asarray(nib.load("out.nii.gz").dataobj) == truth)
assert right > 0.97, right
print(f"The wheel works: {right:.1%} of the phantom's voxels are right.")

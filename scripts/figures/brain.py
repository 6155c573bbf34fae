import contextlib
import os
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from PIL import Image
from scipy import ndimage

from napari_variational import batch, compute
from napari_variational.io import files
from napari_variational.samples import head_phantom, phantoms
from napari_variational.widgets import launch, samples
from napari_variational.widgets.sources.layer_files import as_layer
from scripts.figures import IMAGES, save_row, save_window
from scripts.screenshot_demo import settle


def atlas():
    """The template's own tissue maps, as labels."""
    t1, grey, white = (files.read(samples.template_path(name)) for name in ("t1", "gm", "wm"))
    grey, white = (part.data / part.data.max() for part in (grey, white))
    labels = (np.argmax([1 - grey - white, grey, white], axis=0) + 1) * (t1.data > 0)
    return as_layer(replace(t1, data=labels.astype(np.uint8), is_labels=True), "Tissue maps")


def clean_brain():
    panel = launch.open_layer(samples.brain()[0], "brain_tissue")
    panel.bar.live.value = True
    return panel


def heads() -> None:
    head, panes = head_phantom.head(1.0, neck=60), {}
    for contrast in head_phantom.INTENSITIES:
        scan = ndimage.rotate(head.scan(contrast), 15, (1, 2), order=1, reshape=False)
        scan *= np.exp(0.35 * phantoms.coordinates(scan.shape)[1])
        (phi,) = compute.brain_mask(scan).level_sets
        panes[contrast.upper()] = np.rot90(scan[86]), np.rot90(phi[86])
    save_row("brain_mask", panes, (0, 230))

    scan = head_phantom.head(1.0).scan()
    result = compute.brain_tissue(scan)
    cuts = {"Axial": np.s_[:, :, 112], "Coronal": np.s_[:, 118], "Sagittal": np.s_[84]}
    volumes = scan, result.level_sets[0], np.where(result.labels, 1, -1), result.level_sets[1]
    panes = {name: tuple(np.rot90(each[at]) for each in volumes) for name, at in cuts.items()}
    save_row("brain_head", panes, (0, 230))

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        nib.save(nib.Nifti1Image(scan, np.eye(4)), "sub-01_T1w.nii")
        panel = launch.opener(Path("sub-01_T1w.nii"), "brain_mask")()
        panel.views.slice_along(2)
        panel.run()
        save_window("brain_mask_panel", panel)


def study() -> None:
    """Heads of several sizes, of which one is cut off."""
    scan = head_phantom.head(2.0).scan()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number, size in enumerate((1.88, 2.0, 1.93, 1.97, 2.03, 2.07), 1):
            part, affine = scan[..., :70] if number == 2 else scan, np.diag([size, size, size, 1])
            nib.save(nib.Nifti1Image(part, affine), f"sub-{number:02}_T1w.nii")
        batch.run_many("brain_tissue", sorted(Path().glob("*.nii")), "results")
        save_page("brain_quality", Path("results/quality.html").resolve())


def save_page(name: str, page: Path) -> None:
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1366,980 hide-scrollbars"
    flags += " user-data-dir=browser screenshot=page.png"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), page.as_uri()]
    subprocess.run(command, capture_output=True, check=True)
    Image.open("page.png").convert("RGB").save(IMAGES / f"{name}.jpg", quality=88)


def draw() -> None:
    heads()
    study()
    t1 = files.read(samples.template_path()).data
    x, y, _ = phantoms.coordinates(t1.shape)
    scan = np.abs(phantoms.noisy(t1 * (1 + 0.3 * x + 0.2 * y), 10)) * (t1 > 0)
    result = compute.brain_tissue(scan)

    def axial(volume):
        return np.rot90(volume[15:-15, 18:-18, 88])

    bias = np.ma.masked_where(axial(t1) == 0, axial(result.bias))
    panes = {
        "With shading and noise": axial(scan),
        "result.bias": lambda axes: axes.imshow(bias, cmap="magma"),
        "result.corrected": axial(result.corrected),
        "result.level_sets": (axial(result.corrected), *map(axial, result.level_sets)),
    }
    save_row("brain_tissue", panes, (0, 280))

    save_window("brain", launch.sample_brain())

    panel = clean_brain()
    panel.viewer.window.resize(1366, 768)
    settle(panel)
    panel.views.show_surfaces()
    settle(panel)
    shot = panel.viewer.screenshot(canvas_only=False, flash=False)  # from the button's angle
    Image.fromarray(shot[..., :3]).save(IMAGES / "brain_surfaces.jpg", quality=88)
    panel.viewer.close()

    panel = clean_brain()
    data, state, _ = atlas()
    panel.measurements.reference.value = panel.viewer.add_labels(data, visible=False, **state)
    panel.views.slice_along(1)
    settle(panel)
    panel.layers.get("labels").visible = False
    save_window("brain_comparison", panel)

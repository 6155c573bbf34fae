import numpy as np
from scipy import ndimage
from skimage import data

from napari_variational import compute
from napari_variational.compute.psf.psf_shapes import gaussian_psf
from napari_variational.samples import phantoms
from napari_variational.widgets import launch
from scripts.figures import save_row, save_window
from scripts.screenshot_demo import settle


def draw() -> None:
    clean = data.camera()[70:270, 160:360].astype(float)
    image = phantoms.noisy(clean, 25)
    panes = {
        "Gaussian noise": image,
        "rof": compute.rof(image).image,
        'regularizer="means"': compute.nonlocal_restore(image, regularizer="means").image,
        "nonlocal_restore": compute.nonlocal_restore(image).image,
    }
    save_row("nonlocal_restore", panes)

    psf, rng = gaussian_psf(1), np.random.default_rng(0)
    hit = rng.random(clean.shape) < 0.4
    specks = np.where(hit, rng.uniform(0, 255, clean.shape), ndimage.convolve(clean, psf))
    panes = {
        "Blur, and 40 % random values": specks,
        "deblur": compute.deblur(specks, psf=psf, noise="impulse").image,
        "nonlocal_restore": compute.nonlocal_restore(specks, psf=psf, noise="impulse").image,
    }
    save_row("nonlocal_impulse", panes)

    bricks = phantoms.noisy(data.brick()[200:290, 200:320], 12)
    panel = launch.open_layer((bricks, {"name": "bricks"}, "image"), "nonlocal_restore")
    panel.output_boxes["edges"].value = False
    panel.run()
    settle(panel)
    brightest = np.argmax(panel.shown.result.image[45, 40:80])
    panel.show_neighbours((45, 42 + brightest))
    save_window("nonlocal_panel", panel)

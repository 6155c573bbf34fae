import numpy as np
from scipy import ndimage
from skimage import color, data

from napari_variational import compute
from scripts.figures import save_row


def draw() -> None:
    stain = color.rgb2hed(data.immunohistochemistry()[40:296, 20:276])[..., 2]
    light = np.clip(stain / np.percentile(stain, 99.5), 0, 1) ** 2
    frame = 100 + 16.0 * np.random.default_rng(0).poisson(15 * ndimage.gaussian_filter(light, 0.8))
    panes = {
        "Up to 15 photons a pixel": frame,
        "Gaussian filter, σ = 1": ndimage.gaussian_filter(frame, 1),
        "rof": compute.rof(frame).image,
        "nonlocal_restore": compute.nonlocal_restore(frame).image,
    }
    save_row("denoise", panes, (100, 320))

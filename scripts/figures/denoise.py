import numpy as np
from scipy import ndimage
from skimage import color, data

from napari_variational import compute
from scripts.figures import save_row


def draw() -> None:
    stain = color.rgb2hed(data.immunohistochemistry()[40:296, 20:276])[..., 2]
    light = ndimage.gaussian_filter(np.clip(stain / np.percentile(stain, 99.5), 0, 1) ** 2, 0.8)
    rng = np.random.default_rng(0)
    frame = rng.poisson(15 * light[60:220, 60:220])
    panes = {
        "Up to 15 photons a pixel": frame,
        "rof": compute.rof(frame).image,
        "hessian_denoise": compute.hessian_denoise(frame).image,
        "nonlocal_restore": compute.nonlocal_restore(frame).image,
    }
    save_row("denoise", panes, (0, 14))

    frame = rng.poisson(data.cell()[290:460, 340:510] / 20)
    panes = {
        "Up to 12 photons a pixel": frame,
        "rof": compute.rof(frame).image,
        "hessian_denoise": compute.hessian_denoise(frame).image,
    }
    save_row("hessian_denoise", panes, (0, 12))

    clean = np.stack([8 * light[60 + 2 * t :, 60 + 3 * t :][:160, :160] + 0.2 for t in range(7)])
    movie = rng.poisson(clean)
    panes = {
        "One frame of a drifting movie": movie[3],
        "Frame by frame": compute.hessian_denoise(movie[3]).image,
        "Across time": compute.hessian_denoise(movie, time_axis=0).image[3],
        "Without noise": clean[3],
    }
    save_row("denoise_movie", panes, (0, 8))

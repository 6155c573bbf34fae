import numpy as np
from skimage import data

from napari_variational import compute
from napari_variational.samples import phantoms
from napari_variational.widgets import samples
from scripts.figures import save_row


def draw() -> None:
    clean = data.camera()[60:316, 130:386]
    image, rng = phantoms.noisy(clean, 25), np.random.default_rng(0)
    specks = np.where(rng.random(clean.shape) < 0.15, rng.choice([0, 255], clean.shape), clean)
    panes = {
        "Gaussian noise": image,
        "rof": compute.rof(image).image,
        "Impulse noise": specks,
        'fidelity="l1"': compute.rof(specks, fidelity="l1").image,
    }
    save_row("rof", panes)

    image = samples.shapes()[0][0]
    y, x = phantoms.coordinates(image.shape)
    start = 0.12 - np.hypot(y + 0.45, x + 0.45)
    one = compute.chan_vese(image, method="level_set", init=start > 0)
    panes = {
        "chan_vese": (image, *compute.chan_vese(image).level_sets),
        "A drawn start": (image, start),
        'method="level_set"': (image, *one.level_sets),
    }
    save_row("chan_vese", panes)

    volume = samples.nested()[0][0]
    result = compute.multilayer(volume, phases=4)
    panes = {
        "One slice of a volume": volume[48],
        "multilayer, phases=4": (volume[48], *(phi[48] for phi in result.level_sets)),
        "result.image": result.image[48],
    }
    save_row("multilayer", panes)

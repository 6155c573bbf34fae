"""The samples in napari's menu. All come from installed packages or are generated."""

import numpy as np
from skimage import data

from napari_variational.compute.brain.template import template_path
from napari_variational.compute.core.layout import Voxels
from napari_variational.compute.core.parameters import Value
from napari_variational.io import files
from napari_variational.samples import phantoms
from napari_variational.widgets.sources.layer_files import LayerData, as_layer

SETTINGS_KEY = "variational_settings"  # in a sample's metadata: arguments that a panel starts from
BRAIN_CREDIT = (
    "ICBM152 2009a nonlinear symmetric template, McConnell Brain Imaging Centre, Montreal "
    "Neurological Institute, McGill University (Fonov et al., NeuroImage 54, 2011), via nilearn."
)


def brain() -> list[LayerData]:
    values, state, kind = as_layer(files.read(template_path()), "MNI152 T1")
    state["metadata"]["credit"] = BRAIN_CREDIT
    return [(values, state, kind)]


def noisy_brain() -> list[LayerData]:
    """For the demo. The template itself is so smooth that its contours have nowhere to go."""
    values, state, kind = brain()[0]
    inside, noisy = values > 0, np.zeros(values.shape, np.float32)
    noisy[inside] = np.abs(phantoms.noisy(values[inside], 20))
    return [(noisy, state | {"name": "MNI152 T1 with noise", "contrast_limits": (0, 280)}, kind)]


def noisy_sample(name: str, clean: Voxels, sigma: float, **state: Value) -> list[LayerData]:
    image = phantoms.noisy(clean, sigma).astype(np.float32)
    return [(image, {"name": name, "contrast_limits": (0, 255), **state}, "image")]


def suited_by(**arguments: Value) -> dict[str, Value]:
    return {SETTINGS_KEY: arguments}


def camera() -> list[LayerData]:
    return noisy_sample("camera", data.camera(), 25)


def coins() -> list[LayerData]:
    return noisy_sample("coins", data.coins(), 20)


def cell() -> list[LayerData]:
    return noisy_sample("cell", data.cell(), 30)


def astronaut() -> list[LayerData]:
    image = np.clip(np.rint(phantoms.noisy(data.astronaut(), 25)), 0, 255).astype(np.uint8)
    return [(image, {"name": "astronaut", "rgb": True}, "image")]


def shapes() -> list[LayerData]:
    return noisy_sample("shapes", np.where(phantoms.shapes() > 0, 160, 90), 35)


def nested() -> list[LayerData]:
    return noisy_sample("nested", 50.0 * phantoms.nested(), 25, metadata=suited_by(phases=4))

"""Where each model lives: in a file of its name, in the folder of its family."""

import importlib
from typing import TYPE_CHECKING

from napari_variational.compute.core.parameters import suggestion

if TYPE_CHECKING:
    from napari_variational.compute.core.declaration import Model

_FAMILIES = {
    "ambrosio_tortorelli": "edges",
    "blind_deblur": "deblurring",
    "brain_mask": "brain",
    "brain_tissue": "brain",
    "chan_vese": "segmentation",
    "deblur": "deblurring",
    "deblur_segment": "deblurring",
    "decompose": "texture",
    "grow_from_seeds": "segmentation",
    "hessian_denoise": "denoising",
    "multilayer": "segmentation",
    "nonlocal_restore": "patches",
    "objects": "counting",
    "open_curve": "edges",
    "piecewise_smooth": "segmentation",
    "rof": "denoising",
    "texture_denoise": "texture",
    "texture_map": "texture",
    "tv_exact": "exact",
}
# The other public functions, and their modules.
FUNCTIONS = {
    "gaussian_psf": "psf.psf_shapes",
    "measure_labels": "measure.measure_labels",
    "measure_noise": "measure.measure_noise",
    "microscope_psf": "psf.optics",
    "motion_psf": "psf.psf_shapes",
    "pillbox_psf": "psf.psf_shapes",
}


def names() -> tuple[str, ...]:
    return tuple(_FAMILIES)


def name_of(word: object, joint: str = "_") -> str:
    """The model that a user means, whatever the letter case. An error spells names with `joint`."""
    name = str(word).strip().lower().replace("-", "_")
    if name not in names():
        known = (each.replace("_", joint) for each in names())
        hint = suggestion(name.replace("_", joint), known)
        raise ValueError(f"there is no model {word!r}. {hint}")
    return name


def load(name: str) -> "Model":
    module = importlib.import_module(f"napari_variational.compute.{_FAMILIES[name]}.{name}")
    return getattr(module, name)

"""The models, as functions of an image: ``compute.rof(image)``, ``compute.chan_vese(image)``, …

Each file in `models` holds the model of its name, and is loaded when first asked for. `__all__`
lists the models alone; `gaussian_psf`, `pillbox_psf` and `motion_psf` build their PSFs.
"""

from typing import Any

from napari_variational.compute.core import catalogue as _models
from napari_variational.compute.deblurring.psf_shapes import gaussian_psf as gaussian_psf
from napari_variational.compute.deblurring.psf_shapes import motion_psf as motion_psf
from napari_variational.compute.deblurring.psf_shapes import pillbox_psf as pillbox_psf

__all__ = list(_models.names())


def __getattr__(name: str) -> Any:
    if name in __all__:
        return _models.load(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "gaussian_psf", "motion_psf", "pillbox_psf"]

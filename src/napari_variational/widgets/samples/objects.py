"""Things to count."""

from napari_variational.samples import object_phantoms
from napari_variational.widgets.samples import noisy_sample
from napari_variational.widgets.sources.layer_files import LayerData

__all__ = ["nuclei", "nuclei_stack"]


def nuclei() -> list[LayerData]:
    """Nuclei, dim to bright"""
    clean, _ = object_phantoms.nuclei((384, 384), 80, dimmest=25)
    return noisy_sample("nuclei", clean, 6, scale=(0.5, 0.5), units="um")


def nuclei_stack() -> list[LayerData]:
    """Nuclei, 3D with thick slices"""
    spacing = (2.0, 0.5, 0.5)
    clean, _ = object_phantoms.nuclei((20, 160, 160), 30, radius=5.5, spacing=spacing)
    return noisy_sample("nuclei stack", clean, 10, scale=spacing, units="um")

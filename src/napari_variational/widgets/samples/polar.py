from napari_variational.samples import phantoms
from napari_variational.widgets.layer_files import LayerData
from napari_variational.widgets.samples import noisy_sample

__all__ = ["polar_four", "polar_two"]


def polar_two() -> list[LayerData]:
    """Polar phantom, two levels."""
    return noisy_sample("polar, two levels", phantoms.polar(2), 20, axis_labels=("r", "θ"))


def polar_four() -> list[LayerData]:
    """Polar phantom, four levels."""
    return noisy_sample("polar, four levels", phantoms.polar(4), 10, axis_labels=("r", "θ"))

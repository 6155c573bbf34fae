from napari_variational.samples import phantoms
from napari_variational.widgets.samples import noisy_sample, suited_by
from napari_variational.widgets.sources.layer_files import LayerData

__all__ = ["polar_four", "polar_two"]


def polar_two() -> list[LayerData]:
    """Polar phantom, two levels."""
    return _polar("polar, two levels", 2, 20)


def polar_four() -> list[LayerData]:
    """Polar phantom, four levels."""
    return _polar("polar, four levels", 4, 10)


def _polar(name: str, levels: int, sigma: float) -> list[LayerData]:
    metadata = suited_by(geometry="polar", phases=levels)
    return noisy_sample(
        name, phantoms.polar(levels), sigma, axis_labels=("r", "θ"), metadata=metadata
    )

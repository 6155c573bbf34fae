"""Phantoms for the Mumford–Shah models."""

from napari_variational.samples import edge_phantoms
from napari_variational.widgets.samples import noisy_sample, suited_by
from napari_variational.widgets.sources.layer_files import LayerData

__all__ = ["crack_tip", "lit_shapes", "triple_junction"]


def lit_shapes() -> list[LayerData]:
    """Shapes under a light ramp"""
    return noisy_sample("lit shapes", edge_phantoms.lit_shapes(256)[0], 10)


def triple_junction() -> list[LayerData]:
    """Triple junction under a light ramp"""
    image = edge_phantoms.triple_junction(256)[0]
    return noisy_sample("triple junction", image, 10, metadata=suited_by(phases=4))


def crack_tip() -> list[LayerData]:
    """Crack tip"""
    return noisy_sample("crack tip", edge_phantoms.crack_tip(256)[0], 5)

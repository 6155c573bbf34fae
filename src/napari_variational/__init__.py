"""Variational image restoration and segmentation. The models are in `compute`."""

from napari_variational import compute

__all__ = ["compute"]

# Written by scripts/stubs.py.
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, Literal, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from napari_variational.compute.brain.brain_mask import BrainMask
from napari_variational.compute.brain.tissue_result import BrainTissues
from napari_variational.compute.core.layout import Lazy
from napari_variational.compute.core.results import (
    EdgeRestoration,
    Restoration,
    Result,
    Segmentation,
)
from napari_variational.compute.counting.objects import Objects
from napari_variational.compute.deblurring.blind_deblur import BlindRestoration
from napari_variational.compute.edges.ambrosio_tortorelli import EdgeDenoising
from napari_variational.compute.edges.open_curve import OpenCurve
from napari_variational.compute.measure.measure_labels import measure_labels as measure_labels
from napari_variational.compute.measure.measure_noise import measure_noise as measure_noise
from napari_variational.compute.psf.optics import microscope_psf as microscope_psf
from napari_variational.compute.psf.psf_shapes import gaussian_psf as gaussian_psf
from napari_variational.compute.psf.psf_shapes import motion_psf as motion_psf
from napari_variational.compute.psf.psf_shapes import pillbox_psf as pillbox_psf
from napari_variational.compute.segmentation.piecewise_smooth import SmoothSegmentation
from napari_variational.compute.segmentation.seeded.result import Structures
from napari_variational.compute.texture.decompose import Decomposition
from napari_variational.compute.texture.texture_denoise import TextureRestoration
from napari_variational.compute.texture.texture_map import TextureMap

__all__ = [
    "ambrosio_tortorelli",
    "blind_deblur",
    "brain_mask",
    "brain_tissue",
    "chan_vese",
    "deblur",
    "deblur_segment",
    "decompose",
    "grow_from_seeds",
    "hessian_denoise",
    "multilayer",
    "nonlocal_restore",
    "objects",
    "open_curve",
    "piecewise_smooth",
    "rof",
    "texture_denoise",
    "texture_map",
    "tv_exact",
]

_Image: TypeAlias = ArrayLike | Lazy
_Real: TypeAlias = float | np.floating | np.integer
_Whole: TypeAlias = int | np.integer
_Reals: TypeAlias = _Real | Sequence[_Real] | np.ndarray
_Psf: TypeAlias = _Image | Sequence[_Image] | Mapping[int, _Image]
_P = ParamSpec("_P")
_R = TypeVar("_R")

class _Model(Generic[_P, _R]):
    __name__: str
    def __init__(self, function: Callable[_P, _R]) -> None: ...
    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R: ...
    def steps(self, *args: _P.args, **kwargs: _P.kwargs) -> Iterator[_R]:
        """The result after each iteration."""

@_Model
def ambrosio_tortorelli(
    image: _Image,
    *,
    strength: _Real = 1.0,
    regularizer: Literal["ms_h1", "ms_tv"] = "ms_h1",
    edge_contrast: _Real | None = None,
    edge_width: _Real = 1.0,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 300,
    tol: _Real = 0.0001,
) -> EdgeDenoising:
    """Smooth an image between its edges, and map those edges."""

@_Model
def blind_deblur(
    image: _Image,
    *,
    strength: _Real = 1.0,
    kernel: Literal["gaussian", "free"] = "gaussian",
    blur_sigma: _Real | None = None,
    psf_size: _Whole | None = None,
    use_psf: Literal["auto", "yes", "no"] = "auto",
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 300,
    tol: _Real = 0.00025,
) -> BlindRestoration:
    """Estimate the blur from the image's own edges, and undo it."""

@_Model
def brain_mask(
    image: _Image,
    *,
    strength: _Real = 1.0,
    seeds: _Image | None = None,
    orientation: Literal[
        "RAS",
        "RAI",
        "RPS",
        "RPI",
        "RSA",
        "RSP",
        "RIA",
        "RIP",
        "LAS",
        "LAI",
        "LPS",
        "LPI",
        "LSA",
        "LSP",
        "LIA",
        "LIP",
        "ARS",
        "ARI",
        "ALS",
        "ALI",
        "ASR",
        "ASL",
        "AIR",
        "AIL",
        "PRS",
        "PRI",
        "PLS",
        "PLI",
        "PSR",
        "PSL",
        "PIR",
        "PIL",
        "SRA",
        "SRP",
        "SLA",
        "SLP",
        "SAR",
        "SAL",
        "SPR",
        "SPL",
        "IRA",
        "IRP",
        "ILA",
        "ILP",
        "IAR",
        "IAL",
        "IPR",
        "IPL",
    ]
    | None = None,
    init: Result | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 100,
    tol: _Real = 0.01,
) -> BrainMask:
    """Find the brain in a T1, T2 or FLAIR scan of the head. Not for diagnosis."""

@_Model
def brain_tissue(
    image: _Image,
    *,
    strength: _Real = 1.0,
    contrast: Literal["auto", "t1", "t2", "flair"] = "auto",
    strip: Literal["auto", "yes", "no"] = "auto",
    correct_bias: bool = True,
    seeds: _Image | None = None,
    init: Result | _Image | None = None,
    orientation: Literal[
        "RAS",
        "RAI",
        "RPS",
        "RPI",
        "RSA",
        "RSP",
        "RIA",
        "RIP",
        "LAS",
        "LAI",
        "LPS",
        "LPI",
        "LSA",
        "LSP",
        "LIA",
        "LIP",
        "ARS",
        "ARI",
        "ALS",
        "ALI",
        "ASR",
        "ASL",
        "AIR",
        "AIL",
        "PRS",
        "PRI",
        "PLS",
        "PLI",
        "PSR",
        "PSL",
        "PIR",
        "PIL",
        "SRA",
        "SRP",
        "SLA",
        "SLP",
        "SAR",
        "SAL",
        "SPR",
        "SPL",
        "IRA",
        "IRP",
        "ILA",
        "ILP",
        "IAR",
        "IAL",
        "IPR",
        "IPL",
    ]
    | None = None,
    atlas: _Image | None = None,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 200,
    tol: _Real = 0.003,
) -> BrainTissues:
    """Label CSF, grey matter and white matter in an MRI of the head. Not for diagnosis."""

@_Model
def chan_vese(
    image: _Image,
    *,
    strength: _Real = 1.0,
    phases: Literal[2, 4] = 2,
    method: Literal["convex", "level_set"] = "convex",
    geometry: Literal["cartesian", "polar"] = "cartesian",
    init: Result | _Image | None = None,
    seeds: _Image | None = None,
    stabilize: Literal["auto", "on", "off"] = "auto",
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 500,
    tol: _Real = 0.002,
) -> Segmentation:
    """Split an image into two or four phases, each of nearly constant intensity or colour."""

@_Model
def deblur(
    image: _Image,
    *,
    psf: _Psf,
    strength: _Real = 1.0,
    regularizer: Literal["ms_tv", "ms_h1", "tv", "hessian"] = "ms_tv",
    noise: Literal["auto", "gaussian", "photon", "rician", "impulse"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    scene: Literal["auto", "fluorescence", "general"] = "auto",
    background: _Real | None = None,
    outside: Literal["auto", "solved", "mirrored"] = "auto",
    regions: _Image | None = None,
    edge_contrast: _Real | None = None,
    weight: _Real | None = None,
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 200,
    tol: _Real = 0.00025,
) -> EdgeRestoration:
    """Undo a known blur, without ringing and without amplifying the noise."""

@_Model
def deblur_segment(
    image: _Image,
    *,
    psf: _Psf,
    strength: _Real = 1.0,
    phases: _Whole = 2,
    init: Result | _Image | None = None,
    seeds: _Image | None = None,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 100,
    tol: _Real = 0.005,
) -> Segmentation:
    """Segment a blurred image, and find the true intensity of each class."""

@_Model
def decompose(
    image: _Image,
    *,
    strength: _Real = 1.0,
    potential: Literal["tv", "nonconvex"] = "tv",
    psf: _Psf | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    weight: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 500,
    tol: _Real | None = None,
) -> Decomposition:
    """Split an image into a cartoon and its texture."""

@_Model
def grow_from_seeds(
    image: _Image,
    *,
    seeds: _Image | None = None,
    strength: _Real = 1.0,
    reach: _Real | None = None,
    seed_kind: Literal["auto", "strokes", "outlines", "nuclei"] = "auto",
    init: Result | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 100,
    tol: _Real = 0.05,
) -> Structures:
    """Outline structures from strokes within them and around them."""

@_Model
def hessian_denoise(
    image: _Image,
    *,
    strength: _Real = 1.0,
    across_time: bool = False,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    time_axis: _Whole | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 1000,
    tol: _Real | None = None,
) -> Restoration:
    """Remove noise from smooth specimens, without turning their slopes into steps."""

@_Model
def multilayer(
    image: _Image,
    *,
    strength: _Real = 1.0,
    phases: _Whole = 3,
    method: Literal["convex", "level_set"] = "convex",
    init: Result | _Image | None = None,
    seeds: _Image | None = None,
    stabilize: Literal["auto", "on", "off"] = "auto",
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 500,
    tol: _Real = 0.002,
) -> Segmentation:
    """Split an image into nested intensity classes, such as background, cell and nucleus."""

@_Model
def nonlocal_restore(
    image: _Image,
    *,
    strength: _Real = 1.0,
    across_time: bool = False,
    regularizer: Literal["ms_tv", "ms_h1", "tv", "h1", "means", "groups"] = "ms_tv",
    noise: Literal["auto", "gaussian", "photon", "rician", "impulse"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    psf: _Psf | None = None,
    scene: Literal["auto", "fluorescence", "general"] = "auto",
    patch_size: _Whole | None = None,
    patch_distance: _Whole | None = None,
    weight: _Real | None = None,
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    time_axis: _Whole | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 100,
    tol: _Real = 0.01,
) -> EdgeRestoration:
    """Remove noise and blur, and rebuild repeated detail from similar patches."""

@_Model
def objects(
    image: _Image,
    *,
    strength: _Real = 1.0,
    polarity: Literal["auto", "bright", "dark"] = "auto",
    diameter: _Real | None = None,
    split: bool = True,
    sensitivity: _Real = 1.0,
    min_size: _Real | None = None,
    max_size: _Real | None = None,
    stain: Literal["auto", "none", "haematoxylin", "dab"] = "auto",
    contrast: _Real | None = None,
    seeds: _Image | None = None,
    init: Result | None = None,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 50,
    tol: _Real = 0.1,
) -> Objects:
    """Find, part and measure objects such as nuclei, each with a brightness of its own."""

@_Model
def open_curve(
    image: _Image,
    *,
    strength: _Real = 1.0,
    init: Result | _Image | None = None,
    smoothness: _Real = 3.0,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 200,
    tol: _Real = 0.03,
) -> OpenCurve:
    """Find jumps in intensity that end, as open curves or, in 3D, open surfaces."""

@_Model
def piecewise_smooth(
    image: _Image,
    *,
    strength: _Real = 1.0,
    phases: Literal[2, 4] = 2,
    init: Result | _Image | None = None,
    seeds: _Image | None = None,
    smoothness: _Real = 8.0,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 200,
    tol: _Real = 0.01,
) -> SmoothSegmentation:
    """Split an image under uneven light into two or four phases, each of them smooth."""

@_Model
def rof(
    image: _Image,
    *,
    strength: _Real = 1.0,
    across_time: bool = False,
    fidelity: Literal["l2", "l1"] = "l2",
    rule: Literal["calibrated", "discrepancy"] = "calibrated",
    geometry: Literal["cartesian", "polar"] = "cartesian",
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    time_axis: _Whole | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 1000,
    tol: _Real | None = None,
) -> Restoration:
    """Remove noise and keep edges, by minimising the total variation."""

@_Model
def texture_denoise(
    image: _Image,
    *,
    strength: _Real = 1.0,
    detector: Literal["derivatives", "local_variance"] = "derivatives",
    texture: _Image | None = None,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 1000,
    tol: _Real = 0.0015,
) -> TextureRestoration:
    """Remove noise and keep texture, by smoothing less where texture is found."""

@_Model
def texture_map(
    image: _Image,
    *,
    strength: _Real = 1.0,
    features: Literal[6, 3] = 6,
    rule: Literal["calibrated", "paper"] = "calibrated",
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    init: Result | None = None,
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 1,
    tol: _Real = 0.0,
) -> TextureMap:
    """Find where an image has texture, as opposed to noise, smooth regions and outlines."""

@_Model
def tv_exact(
    image: _Image,
    *,
    strength: _Real = 1.0,
    fidelity: Literal["l2", "l1"] | Callable[..., ArrayLike] = "l2",
    connectivity: Literal[1, 2] = 1,
    weight: _Real | None = None,
    noise: Literal["auto", "gaussian", "photon", "rician"] = "auto",
    noise_pattern: Literal["auto", "white", "measured"] = "auto",
    sigma: _Real | None = None,
    levels: _Whole | None = None,
    init: Result | None = None,
    hot_pixels: Literal["keep", "remove"] = "keep",
    spacing: _Reals | None = None,
    mask: _Image | None = None,
    channel_axis: _Whole | None = None,
    max_iter: _Whole = 64,
    tol: _Real = 0.5,
) -> Restoration:
    """Remove noise with a global minimiser of the total variation over the grey levels."""

"""Deconvolution with a known blur."""

import math
from typing import Annotated

from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import (
    About,
    Arguments,
    MaxIter,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import EdgeRestoration, WarmStart
from napari_variational.compute.deblurring import photon_restoration, restoration
from napari_variational.compute.deblurring.background import Outside
from napari_variational.compute.deblurring.blanks import without_blanks
from napari_variational.compute.deblurring.photon_restoration import PhotonRestorer
from napari_variational.compute.deblurring.restoration import EdgeContrast, Regularizer, Restorer
from napari_variational.compute.deblurring.scene import Scene, is_fluorescence
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.psf.optics import FARTHEST
from napari_variational.compute.psf.psf_argument import (
    Noise,
    Psf,
    canvas_ratio,
    is_optical,
    is_sized_for_stack,
    kernel_for,
    kernels_by_region,
    several,
    unchecked,
)

Background = Annotated[
    float | None,
    About(
        "The even level that the image has where nothing shines, with the camera's offset. The "
        "result never falls below it. Under photon noise it is measured if not given.",
        unit="grey levels",
        advanced=True,
    ),
]
Regions = Annotated[
    Array | None,
    About(
        "Labels of regions that are blurred differently. The PSF is then one for each label: a "
        "dict, a list by rising label, or text such as 1=gaussian:2;2=motion:9,0. Label 0 is "
        "sharp unless it is given one.",
        array="labels",
        advanced=True,
    ),
]


def _footprint(layout: Layout, values: Arguments) -> float:
    more = len(several(values["psf"], layout, values["regions"] is not None) or ())
    searching = 24 * layout.channels * (values["noise"] == "impulse")
    ratio = canvas_ratio(layout, values)
    order = restoration.Fitted.rules[values["regularizer"]].part.order
    even = restoration.footprint(layout, ratio, more, order) + searching
    may_be_light = values["noise"] in ("auto", "photon") or values["scene"] == "fluorescence"
    if may_be_light or values["background"] is not None:
        light = photon_restoration.footprint(layout, ratio, more)
        if is_sized_for_stack(values["psf"], layout.spatial):
            light += 32 * math.prod(min(2, 2 * FARTHEST / size) for size in layout.spatial) + 8
        return max(even, light)
    return even


def _reach(sample: EdgeRestoration) -> float:
    return (restoration if sample.params["scene"] == "general" else photon_restoration).reach(
        sample
    )


@model(title="Deblurring", result=EdgeRestoration, footprint=_footprint, reach=_reach)
def deblur(
    problem: Problem,
    *,
    psf: Psf,
    strength: Strength = 1.0,
    regularizer: Regularizer = "ms_tv",
    noise: Noise = "auto",
    scene: Scene = "auto",
    background: Background = None,
    outside: Outside = "auto",
    regions: Regions = None,
    edge_contrast: EdgeContrast = None,
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 200,
    tol: Tol = 2.5e-4,
) -> States:
    """Undo a known blur, without ringing and without amplifying the noise.

    Notes
    -----
    With ``regularizer="tv"`` the result minimises ``½ Σ (h ∗ u − f)² + weight · Σ |∇u|``. The
    Mumford–Shah regularisers weight ``|∇u|`` or ``|∇u|²`` by an edge field, which is found together
    with the image. With ``noise="impulse"`` the first term is a smoothed ``Σ |h ∗ u − f|``, over
    the voxels that were not found to be impulses.

    Under photon noise the first term is Poisson's. In a fluorescence `scene` it always is; the
    result is then held above its `background`, and the regulariser acts on the root of the light.
    With ``regularizer="hessian"``, the Frobenius norm of the Hessian stands for ``|∇u|``.

    The scene beyond the borders and under the mask is unknown, and is solved for too. Blank slices
    and a black rim are masked. It has converged when a sweep changes the image by less than `tol`
    of its range (root mean square). An image of flat, noise-free areas is held to a stricter limit,
    and a filled specimen under a widefield PSF to a looser one, since that PSF is never exact.

    References
    ----------
    .. [1] L. Bar and others, "Mumford and Shah model and its applications to image segmentation
           and image restoration", 2011, equations (25.31), (25.37), (25.48) and (25.49).
    """
    if (
        regions is not None
        and problem.shared.statistics
        and not isinstance(several(psf, problem.layout, True), dict)
    ):
        raise ValueError(
            "a tile may lack some labels, so a list of PSFs cannot be matched to them. "
            "Give psf as a dict from label to PSF."
        )
    if noise == "impulse" and background is not None:
        raise ValueError("background has no use with impulse noise. Leave it out.")
    if background is not None and scene == "general":
        raise ValueError("background has no use in a general scene. Leave one of them out.")
    problem = without_blanks(problem)
    is_light = background is not None or is_fluorescence(
        problem,
        unchecked(problem, psf, regions is not None),
        scene,
        weight=weight,
        any_picture=isinstance(psf, str) and is_optical(psf),
    )
    if regions is None:
        kernels = [kernel_for(problem, psf, whole=is_light)]
    else:
        kernels, regions = kernels_by_region(problem, psf, regions, whole=is_light)
    if is_light:
        light = PhotonRestorer(
            problem, kernels, regions, regularizer=regularizer, sigma=sigma, outside=outside
        )
        return light.states(strength, weight, edge_contrast, background, init)
    problem = problem if problem.photon_noise else problem.stabilised()
    even = Restorer(problem, kernels, regions, regularizer=regularizer, noise=noise, sigma=sigma)
    return even.states(strength, weight, edge_contrast, init)

"""Active contours without edges."""

from typing import Annotated, Literal

from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import States
from napari_variational.compute.core.parameters import (
    About,
    Geometry,
    MaxIter,
    Seeds,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Segmentation, Start
from napari_variational.compute.segmentation.partition import FourPhases, Partition
from napari_variational.compute.segmentation.piecewise_constant import (
    Method,
    Stabilize,
    footprint,
    reach,
    segment,
)

Phases = Annotated[Literal[2, 4], About("How many kinds of region to tell apart.")]


@model(
    title="Chan–Vese segmentation",
    result=Segmentation,
    footprint=lambda layout, values: footprint(layout, values["phases"] // 2, values),
    reach=reach,
)
def chan_vese(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    phases: Phases = 2,
    method: Method = "convex",
    geometry: Geometry = "cartesian",
    init: Start = None,
    seeds: Seeds = None,
    stabilize: Stabilize = "auto",
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 500,
    tol: Tol = 2e-3,
) -> States:
    """Split an image into two or four phases, each of nearly constant intensity or colour.

    Notes
    -----
    The result minimises ``Σ (f − mean of its phase)² + weight · boundary length``. For an image in
    [0, 1], `weight` is the ``mu`` of scikit-image's ``chan_vese``. Four phases are coded by the
    signs of two level sets, and a boundary that both share counts twice. The result also has
    ``means`` and, with two phases, ``foreground``: the brighter one.

    It has converged when the boundaries move less than `tol` voxels in an iteration, on average.

    References
    ----------
    .. [1] G. Chung, T. M. Le, L. H. Lieu, N. M. Tanushev and L. A. Vese, "Computational methods for
           image restoration, image segmentation, and texture modeling", 2006, section 1.
    """
    return segment(
        problem.in_geometry(geometry),
        Partition if phases == 2 else FourPhases,
        phases=phases,
        method=method,
        stabilize=stabilize,
        strength=strength,
        weight=weight,
        sigma=sigma,
        init=init,
        seeds=seeds,
        tol=tol,
    )

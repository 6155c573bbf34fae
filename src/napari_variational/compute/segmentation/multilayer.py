"""Segmentation by several levels of one function."""

from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import States
from napari_variational.compute.core.parameters import MaxIter, Seeds, Sigma, Strength, Tol, Weight
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Segmentation, Start
from napari_variational.compute.segmentation.partition import Partition
from napari_variational.compute.segmentation.piecewise_constant import (
    Method,
    Phases,
    Stabilize,
    footprint,
    reach,
    segment,
)


@model(
    title="Multilayer segmentation",
    result=Segmentation,
    footprint=lambda layout, values: footprint(layout, values["phases"] - 1, values),
    reach=reach,
)
def multilayer(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    phases: Phases = 3,
    method: Method = "convex",
    init: Start = None,
    seeds: Seeds = None,
    stabilize: Stabilize = "auto",
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 500,
    tol: Tol = 2e-3,
) -> States:
    """Split an image into nested intensity classes, such as background, cell and nucleus.

    Notes
    -----
    The result minimises ``Σ (f − mean of its phase)² + weight · Σⱼ length of {label > j}``, so a
    boundary between labels 1 and 3 counts twice. ``level_sets[j − 1]`` is positive where the label
    is above j. The result also has ``means``.

    It has converged when the boundaries move less than `tol` voxels in an iteration, on average.

    References
    ----------
    .. [1] L. Bar and others, "Mumford and Shah model and its applications to image segmentation
           and image restoration", 2011, equation (25.15).
    """
    return segment(
        problem,
        Partition,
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

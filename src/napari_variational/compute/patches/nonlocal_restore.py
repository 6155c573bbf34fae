"""Restoration from similar patches."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.core.parameters import (
    About,
    Arguments,
    MaxIter,
    Params,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import (
    EdgeRestoration,
    Fields,
    Result,
    WarmStart,
    notes_of,
)
from napari_variational.compute.deblurring import photon_restoration
from napari_variational.compute.deblurring.photons import is_light
from napari_variational.compute.deblurring.psf import Noise, OptionalPsf, canvas_ratio, kernel_for
from napari_variational.compute.deblurring.restoration import noise_under
from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import (
    graph_penalty,
    nonlocal_guide,
    nonlocal_photons,
    patches,
    reliance,
)
from napari_variational.compute.patches.graph_penalty import GraphPenalty
from napari_variational.compute.patches.neighbours import Neighbours
from napari_variational.compute.patches.nonlocal_energy import STEPS, NonlocalEnergy
from napari_variational.compute.patches.nonlocal_guide import Start
from napari_variational.compute.patches.nonlocal_means import NonlocalMeans
from napari_variational.compute.patches.patch_graph import LINKS, PatchGraph

Regularizer = Annotated[
    Literal["ms_tv", "ms_h1", "tv", "h1", "means"],
    About(
        "tv keeps contrast between unlike neighbours, and h1 is softer. With ms_, an edge field "
        "also spares what has no good match. means is plain nonlocal means: quick, and for "
        "denoising only."
    ),
]
PatchSize = Annotated[
    int | None,
    About(
        "The side of the patches that are compared. An even number is raised by 1.",
        low=1,
        high=21,
        unit="voxels of the finest axis",
        advanced=True,
    ),
]
PatchDistance = Annotated[
    int | None,
    About(
        "How far from a voxel similar patches are sought.",
        low=1,
        high=30,
        unit="voxels of the finest axis",
        advanced=True,
    ),
]

_KNEE = 2.0  # where the impulse data term turns from square to absolute value, in units of σ


def _footprint(layout: Layout, values: Arguments) -> float:
    impulse = values["noise"] == "impulse"
    if values["regularizer"] == "means":
        mirroring = 0 if values["mask"] is None else 100
        return 40 + mirroring + layout.channels * (64 if impulse else 24)
    blurred, ratio = values["psf"] is not None, canvas_ratio(layout, values)
    measured = values["noise"] not in ("gaussian", "impulse")
    per_channel = 40 + 16 * impulse + 12 * blurred + 8 * measured
    even = ratio * (8 * LINKS + 32 + 8 * measured + layout.channels * per_channel)
    if blurred and measured:
        graph = min(ratio, 2) * (8 * LINKS + 32 + 12 * layout.channels)
        return max(even, graph + photon_restoration.footprint(layout, ratio))
    return even


def _reach(sample: EdgeRestoration) -> float:
    params = sample.params
    one_link = params["patch_distance"] + params["patch_size"] // 2
    if params["regularizer"] == "means":
        return one_link + 24 * (params["noise"] == "impulse")
    settled = notes_of(sample).settled
    if "light" in settled:
        return one_link + photon_restoration.reach(sample)
    return 16 + 2 * one_link + 2 * settled["psf radius"] + 12 * settled["binned"]


@model(title="Nonlocal restoration", result=EdgeRestoration, footprint=_footprint, reach=_reach)
def nonlocal_restore(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    regularizer: Regularizer = "ms_tv",
    noise: Noise = "auto",
    psf: OptionalPsf = None,
    patch_size: PatchSize = None,
    patch_distance: PatchDistance = None,
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 100,
    tol: Tol = 1e-2,
) -> States:
    """Remove noise and blur, and rebuild repeated detail from similar patches.

    Notes
    -----
    Each voxel x is linked to the voxels y whose patches match best in a pre-restored image, and
    ``|∇u|² = Σ w(x, y) (u(y) − u(x))²``. The result minimises
    ``½ Σ (psf ∗ u − f)² + weight · Σ v² φ`` plus the cost of the edge field v. φ is ``|∇u|`` for tv
    and ``|∇u|²`` for h1; v is 1 without ms\\_. With impulse noise the first term is a rounded
    ``Σ |psf ∗ u − f|``, in which a value counts as far as it is likely to be no impulse.

    Photon and Rician noise are evened out first. Under these and correlated noise, f is moved most
    of the way to the pre-restored image, except among flat regions. With photon noise and a `psf`,
    the energy is that of `deblur`, plus the nonlocal term on the root of the light.

    The solve stops when an iteration moves the image by less than `tol` times the noise level.
    means takes one iteration, and its `weight` is the width h of its weights.

    References
    ----------
    .. [1] L. Bar and others, "Mumford and Shah model and its applications to image segmentation and
           image restoration", 2011, section 25.5.7.
    """
    means, impulse = regularizer == "means", noise == "impulse"
    if means and psf is not None:
        raise ValueError(
            "regularizer 'means' only denoises, so it takes no psf. Choose ms_tv to deblur, or "
            "leave out the psf."
        )
    kernel = None if psf is None else kernel_for(problem, psf)
    problem.settle("psf radius", lambda: _radius(kernel, problem.grid))
    if patch_size is None:
        patch_size = 2 * patches.longest(problem.grid, 2 if means else 1, 27) + 1
    if patch_distance is None:
        patch_distance = patches.longest(problem.grid, 10, 1331 if means else 729)

    def search_on(grid: Grid) -> patches.Search:
        lengths = (patch_size // 2, patch_distance)
        patch, window = (patches.radii(grid, length) for length in lengths)
        return patches.Search(grid, patch, window)

    used: Params = {"patch_size": patch_size, "patch_distance": patch_distance}
    if kernel is not None and is_light(problem, kernel):
        del init  # it has brought the costly part along: see `Problem.once`
        yield from nonlocal_photons.restore(
            problem,
            kernel,
            search_on,
            regularizer=regularizer,
            strength=strength,
            weight=weight,
            sigma=sigma,
            used=used,
        )
        return

    problem = problem.stabilised()
    if kernel is not None and sigma is None and not impulse:
        sigma = yield from noise_under(problem, kernel)
    key = (None if kernel is None else (kernel.shape, kernel.tobytes()), impulse, sigma)
    start = yield from problem.once(
        ("start", key), nonlocal_guide.begin(problem, kernel, impulse, sigma)
    )
    deviation = start.sigma if start.real is None else math.sqrt(start.real.variance)
    used["sigma"] = deviation * problem.scale
    if means:
        yield from _means(problem, start, search_on(problem.grid), strength, weight, used)
        return

    data = start.data
    problem.settle("binned", lambda: start.real is not None)
    guide = yield from problem.once(("guide", key), nonlocal_guide.restore(start))
    graph = yield from problem.once(
        ("graph", key, patch_size, patch_distance),
        PatchGraph.of(guide, search_on(data.scene_grid), start.level),
    )

    channels, sharpness = len(guide), start.sigma / start.level
    penalty = GraphPenalty(graph, data.scene_grid, regularizer, start.level * math.sqrt(channels))
    # Blur and gaps call for less than their level alone says, and so do channels that agree.
    least = 0.3 if impulse else 0.55
    factor = sharpness**2 * (least + (1 - least) * sharpness**4) / channels**0.2
    weight_unit = problem.scale if regularizer.endswith("tv") else 1.0
    relied, flat = reliance.NONE, None
    if start.real is not None:
        relied = reliance.UNDER_REAL_NOISE
        flat = yield from problem.once(
            ("flat", key), reliance.flatness(guide, data.grid, deviation)
        )
    automatic = relied.lighter * factor * penalty.weight * weight_unit
    if weight is None:
        weight = strength * automatic
    data = relied.apply(data, guide, weight / automatic, flat)
    penalty.weight = weight / weight_unit
    solver = NonlocalEnergy(
        _first_iterate(problem, data.window, guide, init, weight),
        data,
        penalty,
        _KNEE * start.sigma if impulse else None,
    )
    del init

    def arrays() -> Fields:
        return _arrays(problem, start, data.window(solver.u), data.window(penalty.edges()))

    neighbours = Neighbours(graph, problem.layout, data.corner)
    for index in itertools.count():
        change = yield from solver.advance(STEPS if index else 1)  # a quick first frame
        # All tiles stop when their sample did, or seams would show where one went further.
        moved = problem.settle(f"change {index}", partial(float, change))
        energy = solver.energy() * problem.scale**2
        error = moved / start.level if index else math.inf
        yield State(energy, error, arrays, used | {"weight": weight}, detail=neighbours)


def _means(
    problem: Problem,
    start: Start,
    search: patches.Search,
    strength: float,
    weight: float | None,
    used: Params,
) -> States:
    grid, level = problem.grid, start.level
    # Faint noise asks for wider weights, relative to it, than strong noise does.
    automatic = level * min(max(0.7 * (start.contrast / level) ** 0.28, 0.6), 1.2)
    if weight is None:
        weight = strength * automatic * problem.scale
    h = min(weight / problem.scale, graph_penalty.HEAVIEST)
    # Noise alone parts two patches by 2σ². That allowance fades with h, so that 0 changes nothing.
    means = NonlocalMeans(start.image, search, h, 2 * (level * min(h / automatic, 1)) ** 2)
    u = yield from means.average()

    def arrays() -> Fields:
        cost = Diffusion(grid).squared_gradient(u)
        edges = graph_penalty.edges(grid, cost, len(u) * start.contrast**2 / 4)
        return _arrays(problem, start, u, edges)

    neighbours = Neighbours(means, problem.layout)
    misfit = float((start.data.trust * np.square(u - start.data.f)).sum(dtype=np.float64)) / 2
    while True:
        yield State(
            misfit * problem.scale**2, 0.0, arrays, used | {"weight": weight}, detail=neighbours
        )


def _first_iterate(
    problem: Problem,
    window: Callable[[Array], Array],
    guide: Array,
    init: Result | None,
    weight: float,
) -> Array:
    """The guide is a better start than a result for a very different weight."""
    u = guide.copy()
    earlier, its_weight = problem.start_in(init), init and init.params.get("weight")
    if earlier is not None and weight / 1.5 <= (its_weight or 0) <= weight * 1.5:
        inside = True if problem.grid.inside is None else problem.grid.inside
        np.copyto(window(u), earlier, where=inside & ~nonlocal_guide.lone_outliers(earlier))
    return u


def _radius(kernel: Array | None, grid: Grid) -> float:
    sizes = (1, 1, 1) if kernel is None else kernel.shape
    return max(size // 2 * step for size, step in zip(sizes, grid.steps, strict=True))


def _arrays(problem: Problem, start: Start, u: Array, edges: Array) -> Fields:
    if start.spared is not None:
        u = np.where(start.spared, problem.f, u)
    inside = True if problem.grid.inside is None else problem.grid.inside
    return {"image": problem.image(u), "edges": problem.spatial(edges * inside)}

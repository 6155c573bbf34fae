"""Restoration from similar patches."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core import merging
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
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
from napari_variational.compute.core.results import (
    EdgeRestoration,
    Fields,
    Result,
    WarmStart,
    notes_of,
)
from napari_variational.compute.deblurring import photon_restoration
from napari_variational.compute.deblurring.blanks import without_blanks
from napari_variational.compute.deblurring.restoration import noise_under
from napari_variational.compute.deblurring.scene import is_fluorescence
from napari_variational.compute.inverse import graph_penalty
from napari_variational.compute.inverse.data_terms import L1, Gaussian
from napari_variational.compute.inverse.graph_penalty import GraphPenalty
from napari_variational.compute.inverse.reweighted import STEPS, NonlocalEnergy
from napari_variational.compute.numerics.diffusion import Diffusion
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import (
    guide_blend,
    nonlocal_guide,
    nonlocal_photons,
    patches,
)
from napari_variational.compute.patches.neighbours import Neighbours
from napari_variational.compute.patches.nonlocal_calibration import (
    Fitted,
    NonlocalCalibration,
    graph_level,
    graph_share,
    means_width,
    search_on,
)
from napari_variational.compute.patches.nonlocal_guide import Start
from napari_variational.compute.patches.nonlocal_impulses import Tally
from napari_variational.compute.patches.nonlocal_means import NonlocalMeans
from napari_variational.compute.patches.patch_graph import LINKS, PatchGraph
from napari_variational.compute.psf.psf_argument import (
    Noise,
    OptionalPsf,
    canvas_ratio,
    kernel_for,
    unchecked,
)

Regularizer = Annotated[
    Literal["ms_tv", "ms_h1", "tv", "h1", "means", "groups"],
    About(
        "tv keeps contrast between unlike neighbours, and h1 is softer. With ms_, an edge field "
        "also spares what has no good match. groups filters stacks of similar patches: quick, and "
        "nearly as good. means is plain nonlocal means. These two only denoise."
    ),
]
BlurredScene = Annotated[
    Literal["auto", "fluorescence", "general"],
    About("With a PSF: which energy of deblur is used. Each has its own weight.", advanced=True),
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


def _footprint(layout: Layout, values: Arguments) -> float:
    impulse = values["noise"] == "impulse"
    if values["regularizer"] == "means":
        mirroring = 0 if values["mask"] is None else 100
        return 40 + mirroring + layout.channels * (64 if impulse else 24)
    blurred, ratio = values["psf"] is not None, canvas_ratio(layout, values)
    measured = values["noise"] not in ("gaussian", "impulse") or values["scene"] == "fluorescence"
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
    further = notes_of(sample).calibration.reach
    return further + (16 + 2 * one_link if params["scene"] == "general" else 24 + one_link)


@model(
    title="Nonlocal restoration",
    result=EdgeRestoration,
    footprint=_footprint,
    reach=_reach,
    merges_frames=True,
)
def nonlocal_restore(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    regularizer: Regularizer = "ms_tv",
    noise: Noise = "auto",
    psf: OptionalPsf = None,
    scene: BlurredScene = "auto",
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
    means takes one iteration, and its `weight` is the width h of its weights. groups takes one
    too. It gives the pre-restored image, and its `weight` is the noise level that it removes.

    References
    ----------
    .. [1] L. Bar and others, "Mumford and Shah model and its applications to image segmentation and
           image restoration", 2011, section 25.5.7.
    """
    means, impulse = regularizer == "means", noise == "impulse"
    if regularizer in ("means", "groups") and psf is not None:
        raise ValueError(
            f"regularizer {regularizer!r} only denoises, so it takes no psf. Choose ms_tv to "
            "deblur, or leave out the psf."
        )
    kernel, is_light = None, False
    if psf is not None:
        problem = without_blanks(problem)
        rough = unchecked(problem, psf)
        is_light = is_fluorescence(problem, rough, scene, weight=weight, any_picture=True)
        kernel = kernel_for(problem, psf, whole=is_light)
    if kernel is None and scene == "fluorescence":
        raise ValueError("scene 'fluorescence' is an energy for deblurring. Give a psf too.")
    if patch_size is None:
        patch_size = 2 * patches.longest(problem.grid, 2 if means else 1, 27) + 1
    if patch_distance is None:
        # Under real noise the links add little to the guide, and near ones will do.
        is_near = psf is None and problem.grid.ndim == 3 and nonlocal_guide.is_real(problem)
        most = 1331 if means else 343 if is_near else 729
        patch_distance = patches.longest(problem.grid, 10, most)

    sizes = patch_size, patch_distance
    if kernel is not None and is_light:
        del init  # it has brought the costly part along: see `Problem.once`
        yield from nonlocal_photons.restore(
            problem,
            kernel,
            regularizer=regularizer,
            strength=strength,
            weight=weight,
            sigma=sigma,
            sizes=sizes,
        )
        return

    problem = problem.stabilised()
    if kernel is not None and sigma is None and not impulse:
        sigma = yield from noise_under(problem, kernel)
    frames = yield from merging.merged(problem, sigma)
    blur = None if kernel is None else (kernel.shape, kernel.tobytes())
    key = blur, impulse, sigma, None if problem.around is None else problem.around.checksum
    calibration = problem.given(NonlocalCalibration)
    tally = Tally(calibration.tally if calibration else ())
    start = yield from problem.once(
        ("start", key), nonlocal_guide.begin(problem, frames, kernel, impulse, sigma, tally)
    )
    calibration = calibration or _calibrate(
        problem, start, kernel, regularizer, impulse, strength, weight, sizes
    )
    if means:
        yield from _means(
            problem, start, replace(search_on(problem.grid, *sizes), is_ball=False), calibration
        )
        return

    if regularizer == "groups":
        yield from _groups(problem, start, calibration)
        return

    data, weight = start.data, calibration.weight
    guide = yield from problem.once(("guide", key), nonlocal_guide.restore(start))
    search = search_on(data.scene_grid, *sizes)
    graph = yield from problem.once(
        ("graph", key, sizes), PatchGraph.of(guide, search, start.level)
    )
    penalty = GraphPenalty(graph, data.scene_grid, regularizer, graph_level(start))
    penalty.weight = weight / _weight_unit(problem, regularizer)
    if start.real is not None:
        flatness = guide_blend.flatness(guide, data.grid, math.sqrt(start.real.variance))
        flat = yield from problem.once(("flat", key), flatness)
        data = guide_blend.blended(data, guide, weight / calibration.usual_weight, flat)
    if (lighter := frames.local_weight()) is not None:
        data = replace(data, trust=data.trust / lighter)
    solver = NonlocalEnergy(
        _first_iterate(problem, data.window, guide, init, weight),
        data,
        penalty,
        L1(Fitted.knee * start.sigma) if impulse else Gaussian(),
    )
    del init

    def arrays() -> Fields:
        return _arrays(problem, start, data.window(solver.u), data.window(penalty.edges()))

    neighbours = Neighbours(graph, problem.layout, data.corner)
    steps = Fitted.steps_in_a_stack if kernel is None and problem.grid.ndim == 3 else STEPS
    for index in itertools.count():
        change = yield from solver.advance(steps if index else 1)  # a quick first frame
        energy = solver.energy() * problem.scale**2
        error = change / start.level if index else math.inf
        yield State(energy, error, arrays, calibration, detail=neighbours, lockstep=True)


def _calibrate(
    problem: Problem,
    start: Start,
    kernel: Array | None,
    regularizer: str,
    impulse: bool,
    strength: float,
    weight: float | None,
    sizes: tuple[int, int],
) -> NonlocalCalibration:
    deviation = start.sigma if start.real is None else math.sqrt(start.real.variance)
    if regularizer == "means":
        usual = means_width(start) * problem.scale
    elif regularizer == "groups":
        usual = deviation * problem.scale
    else:
        usual = graph_penalty.usual_weight(regularizer, graph_level(start))
        usual *= graph_share(start, impulse=impulse) * _weight_unit(problem, regularizer)
        usual *= 1 if start.real is None else guide_blend.LIGHTER
    return NonlocalCalibration(
        weight=strength * usual if weight is None else weight,
        sigma=deviation * problem.scale,
        patch_size=sizes[0],
        patch_distance=sizes[1],
        usual_weight=usual,
        reach=2 * _radius(kernel, problem.grid) + 12 * (start.real is not None),
        tally=start.tally,
    )


def _weight_unit(problem: Problem, regularizer: str) -> float:
    return problem.scale if regularizer.endswith("tv") else 1.0


def _means(
    problem: Problem, start: Start, search: patches.Search, calibration: NonlocalCalibration
) -> States:
    level, automatic = start.level, calibration.usual_weight / problem.scale
    h = min(calibration.weight / problem.scale, graph_penalty.HEAVIEST)
    # Noise alone parts two patches by 2σ². That allowance fades with h, so that 0 changes nothing.
    means = NonlocalMeans(start.image, search, h, 2 * (level * min(h / automatic, 1)) ** 2)
    u = yield from means.average()
    yield from _at_once(problem, start, u, calibration, Neighbours(means, problem.layout))


def _groups(problem: Problem, start: Start, calibration: NonlocalCalibration) -> States:
    strength = min(calibration.weight / calibration.usual_weight, 1e3)
    u = (yield from nonlocal_guide.restore(start, strength)) if strength else start.image
    yield from _at_once(problem, start, u, calibration, None)


def _at_once(
    problem: Problem,
    start: Start,
    u: Array,
    calibration: NonlocalCalibration,
    neighbours: Neighbours | None,
) -> States:
    """The states of a method that has no iterations."""

    def arrays() -> Fields:
        cost = Diffusion(problem.grid).squared_gradient(u)
        edges = graph_penalty.edges(problem.grid, cost, len(u) * start.contrast**2 / 4)
        return _arrays(problem, start, u, edges)

    misfit = float((start.data.trust * np.square(u - start.data.f)).sum(dtype=np.float64)) / 2
    while True:
        yield State(misfit * problem.scale**2, 0.0, arrays, calibration, detail=neighbours)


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

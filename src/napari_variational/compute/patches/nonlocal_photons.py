"""Nonlocal deblurring of photon counts: the energy of `deblur`, with the patch graph added.

The graph acts on the root of the light, whose noise is even. The local regulariser stays, at a
lower weight, since links alone do not hold the frequencies that a wide PSF has removed.
"""

import math
from collections.abc import Generator
from functools import partial

import numpy as np

from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields
from napari_variational.compute.deblurring import photon_restoration
from napari_variational.compute.deblurring.photon_restoration import Setup
from napari_variational.compute.inverse.graph_penalty import GraphPenalty, usual_weight
from napari_variational.compute.inverse.richardson_lucy import Point
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import patch_groups
from napari_variational.compute.patches.neighbours import Neighbours
from napari_variational.compute.patches.nonlocal_calibration import (
    Fitted,
    NonlocalCalibration,
    search_on,
)
from napari_variational.compute.patches.patch_graph import PatchGraph
from napari_variational.compute.patches.patches import Search

_ROOT_NOISE = 0.5  # the standard deviation of the root of a count
_LOCAL_ITERATIONS = 6
_ERROR_UNIT = 0.016  # at their default tolerances, this model goes somewhat further than deblur


def restore(
    problem: Problem,
    kernel: Array,
    *,
    regularizer: str,
    strength: float,
    weight: float | None,
    sigma: float | None,
    sizes: tuple[int, int],
) -> States:
    """`sizes` are those of the patches and of the window."""
    restorer = photon_restoration.PhotonRestorer(problem, [kernel], sigma=sigma)
    level = _ROOT_NOISE * math.sqrt(len(problem.f))
    if (calibration := problem.given(NonlocalCalibration)) is None:
        light = yield from restorer.calibrate()
        usual = Fitted.non_local * usual_weight(regularizer, level) / _ROOT_NOISE**2
        calibration = NonlocalCalibration(
            weight=strength * usual if weight is None else weight,
            sigma=light.sigma,
            patch_size=sizes[0],
            patch_distance=sizes[1],
            scene=light.scene,
            usual_weight=usual,
            reach=light.psf_extent,
            light=light,
        )
    assert calibration.light is not None
    setup = yield from restorer.prepare(calibration.light)
    solver, key = setup.solver, (kernel.shape, kernel.tobytes(), sigma)
    local = yield from problem.once(("local result", key), _local_result(setup))
    solver.point = local.copy()
    depth, rows, columns = solver.scene(0).shape
    grid = Grid((depth, rows, columns), problem.grid.steps)
    search = search_on(grid, *sizes)
    sought = search.patch, search.window
    graph = yield from problem.once(("graph", key, sought), _graph(solver.roots(), search))

    penalty = GraphPenalty(graph, grid, regularizer, level)
    penalty.weight = calibration.weight
    solver.weight *= Fitted.local * calibration.weight / calibration.usual_weight
    inside = True if problem.grid.inside is None else problem.grid.inside

    def arrays() -> Fields:
        edges = penalty.edges()[solver.window] * inside
        return {"image": problem.image(setup.image()), "edges": problem.spatial(edges)}

    neighbours = Neighbours(graph, problem.layout, tuple(part.start for part in solver.window))
    penalty.measure(solver.roots())
    yield from solver.bound()
    while True:
        d = penalty.bound()
        solver.further = partial(_pull_and_hold, graph, d / 2, graph.degree(d).ravel())
        del d
        energy, error = yield from setup.advance()
        penalty.measure(solver.roots())
        energy, error = energy + penalty.energy(), error / _ERROR_UNIT
        yield State(energy, error, arrays, calibration, detail=neighbours, lockstep=True)


def _local_result(setup: Setup) -> Generator[None, None, Point]:
    setup.solver.point = setup.pilot.copy()
    yield from setup.solver.bound()
    for _ in range(_LOCAL_ITERATIONS):
        yield from setup.advance()
    return setup.solver.point


def _graph(roots: Array, search: Search) -> Generator[None, None, PatchGraph]:
    guide = yield from patch_groups.denoise(roots, search.grid, _ROOT_NOISE)
    return (yield from PatchGraph.of(guide, search, _ROOT_NOISE))


def _pull_and_hold(graph: PatchGraph, half: Array, hold: Array, root: Array) -> tuple[Array, Array]:
    """A graph's Laplacian is at most twice its diagonal, so that bounds half the curvature."""
    pull = np.zeros_like(root)
    graph.add_laplacian(pull[None], root[None], half)
    return pull, hold

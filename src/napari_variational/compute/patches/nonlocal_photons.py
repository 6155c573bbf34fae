"""Nonlocal deblurring of photon counts: the energy of `deblur`, with the patch graph added.

The graph acts on the root of the light, whose noise is even. The local regulariser stays, at a
lower weight, since links alone do not hold the frequencies that a wide PSF has removed.
"""

import itertools
import math
from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields
from napari_variational.compute.deblurring import photon_restoration
from napari_variational.compute.deblurring.photon_deconvolution import PhotonDeconvolution, Point
from napari_variational.compute.deblurring.photon_restoration import Setup
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.patches import patch_groups
from napari_variational.compute.patches.graph_penalty import GraphPenalty
from napari_variational.compute.patches.neighbours import Neighbours
from napari_variational.compute.patches.patch_graph import PatchGraph
from napari_variational.compute.patches.patches import Search

_LOCAL, _NONLOCAL = 0.8, 0.13  # the shares that the regularisers keep of their own weights
_ROOT_NOISE = 0.5  # the standard deviation of the root of a count
_LOCAL_ITERATIONS = 6
_ERROR_UNIT = 0.016  # at their default tolerances, this model goes somewhat further than deblur


def restore(
    problem: Problem,
    kernel: Array,
    search_on: Callable[[Grid], Search],
    *,
    regularizer: str,
    strength: float,
    weight: float | None,
    sigma: float | None,
    used: Params,
) -> States:
    setup = yield from photon_restoration.prepare(problem, [kernel], None, "ms_tv", None, sigma)
    solver, key = setup.solver, (kernel.shape, kernel.tobytes(), sigma)
    local = yield from problem.once(("local result", key), _local_result(setup))
    solver.point = local.copy()
    depth, rows, columns = solver.scene(0).shape
    grid = Grid((depth, rows, columns), problem.grid.steps)
    search = search_on(grid)
    sought = search.patch, search.window
    graph = yield from problem.once(("graph", key, sought), _graph(_roots(solver), search))

    level = _ROOT_NOISE * math.sqrt(len(setup.lights))
    penalty = GraphPenalty(graph, grid, regularizer, level)
    automatic = _NONLOCAL * penalty.weight / _ROOT_NOISE**2
    penalty.weight = strength * automatic if weight is None else weight
    solver.weight *= _LOCAL * penalty.weight / automatic
    params = used | {"weight": penalty.weight, "sigma": setup.photons.sigma * problem.scale}
    inside = True if problem.grid.inside is None else problem.grid.inside

    def arrays() -> Fields:
        edges = penalty.edges()[solver.window] * inside
        return {"image": problem.image(setup.image()), "edges": problem.spatial(edges)}

    neighbours = Neighbours(graph, problem.layout, tuple(part.start for part in solver.window))
    penalty.measure(_roots(solver))
    yield from solver.bound()
    for index in itertools.count():
        d = penalty.bound()
        solver.further = partial(_pull_and_hold, graph, d / 2, graph.degree(d).ravel())
        del d
        energy, error = yield from setup.advance()
        penalty.measure(_roots(solver))
        # All tiles stop when their sample did, or seams would show where one went further.
        error = problem.settle(f"change {index}", partial(float, error)) / _ERROR_UNIT
        yield State(energy + penalty.energy(), error, arrays, params, detail=neighbours)


def _local_result(setup: Setup) -> Generator[None, None, Point]:
    setup.solver.point = setup.pilot.copy()
    yield from setup.solver.bound()
    for _ in range(_LOCAL_ITERATIONS):
        yield from setup.advance()
    return setup.solver.point


def _graph(roots: Array, search: Search) -> Generator[None, None, PatchGraph]:
    guide = yield from patch_groups.denoise(roots, search.grid, _ROOT_NOISE)
    return (yield from PatchGraph.of(guide, search, _ROOT_NOISE))


def _roots(solver: PhotonDeconvolution) -> Array:
    return np.array([solver.scene(channel) for channel in range(len(solver.counts))])


def _pull_and_hold(graph: PatchGraph, half: Array, hold: Array, root: Array) -> tuple[Array, Array]:
    """A graph's Laplacian is at most twice its diagonal, so that bounds half the curvature."""
    pull = np.zeros_like(root)
    graph.add_laplacian(pull[None], root[None], half)
    return pull, hold

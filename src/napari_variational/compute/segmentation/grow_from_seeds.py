"""Outlining structures from a few strokes."""

import math
import zlib
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Annotated, Any, Literal

import numpy as np

from napari_variational.compute.core.calibration import Shared
from napari_variational.compute.core.declaration import Model, untileable
from napari_variational.compute.core.driver import Run, State, States
from napari_variational.compute.core.layout import Layout, Voxels
from napari_variational.compute.core.parameters import About, MaxIter, Params, Strength, Tol, Value
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Fields, Result, WarmStart
from napari_variational.compute.numerics import subvoxel
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.seeded.filters import connected
from napari_variational.compute.segmentation.seeded.force import DRAFT_BLOCKS, Force, force_of
from napari_variational.compute.segmentation.seeded.lattice import Box, shape_of
from napari_variational.compute.segmentation.seeded.partition import Cut, draft, owners
from napari_variational.compute.segmentation.seeded.plan import Plan, SeedCalibration, plan_for
from napari_variational.compute.segmentation.seeded.result import Structures, structure_fields

Strokes = Annotated[
    Array | None,
    About(
        "Strokes: 1 marks the outside, and 2 and up a structure each. 0 leaves a voxel free.",
        array="labels",
    ),
]
Reach = Annotated[
    float | None,
    About(
        "How far a structure may grow from its seeds, in the unit of the spacing. It follows "
        "from the seeds if not given.",
        low=0,
        above_low=True,
    ),
]
SeedKind = Annotated[
    Literal["auto", "strokes", "outlines", "nuclei"],
    About(
        "strokes lie somewhere within a structure. outlines give all of it on some slices of a "
        "volume. nuclei grow into their cells, in a membrane or cytoplasm channel.",
        label="Seeds are",
    ),
]

_BOX_BYTES = 70  # a voxel of the box, beside its channels


@dataclass(frozen=True, eq=False)
class SeededProblem(Problem):
    """The `Problem` of the box around the seeds."""

    plan: Plan = None  # type: ignore[assignment]
    scan: Voxels = None  # the whole image, perhaps lazy
    whole: Layout = None  # type: ignore[assignment]
    usable: Array | None = None  # of the whole image, as (z, y, x)


class SeededModel(Model):
    """Only the box around the seeds is read."""

    def start(self, image: Voxels, *more: Any, **arguments: Value) -> Run[Result]:
        """With `_may_be_unmarked`, a frame of a series that has no strokes is all outside."""
        if not arguments.pop("_may_be_unmarked", False) or np.asarray(arguments["seeds"]).max() > 1:
            return super().start(image, *more, **arguments)
        values = self.check({name: it for name, it in arguments.items() if name[0] != "_"})
        layout, voxel = Layout.of(tuple(image.shape), values["channel_axis"]), (slice(0, 1),) * 3
        labels = np.ones(layout.zyx(layout.spatial), np.int32)
        fields = partial(structure_fields, image, layout, labels, -np.ones(1), (voxel, voxel))
        nothing = SeedCalibration(seed_kind="auto", reach=None, gap=0, is_enclosed=False, outside=1)
        params = {name: it for name, it in values.items() if self.parameters[name].kind != "array"}
        problem = Problem.of(np.zeros((1, 1)), Layout.of((1, 1), None), None, None)
        return Run(repeat(State(0, 0, fields, nothing)), self.result_type, params, problem)

    def _normalised(
        self, image: Voxels, layout: Layout, values: Params, shared: Shared | None
    ) -> tuple[Problem, Params]:
        self._require(layout.voxels * 8, layout)
        arrays, spacing = self._arrays(values, layout), layout.voxel_size(values["spacing"])
        unit = min((spacing[axis] for axis in layout.axes), default=1.0)
        steps = layout.zyx([float(np.float32(size / unit)) for size in spacing], 1.0)
        usable = _usable(image, layout, arrays["mask"])
        seeds, read = _checked(arrays["seeds"], usable), partial(_read, image, layout)
        plan = plan_for(seeds, steps, unit, values["seed_kind"], values["reach"], read)
        shape = shape_of(plan.box)
        self._require(math.prod(shape) * self.footprint(layout, values), layout)
        part, mask = read(plan.box), None if usable is None else usable[plan.box]
        sizes = tuple(step * unit for step in steps)
        problem = Problem.of(part, Layout.of(part.shape, 0), sizes, mask)
        if problem.grid.inside is not None:  # a lazy image shows its gaps only now
            plan = replace(plan, seeds=_checked(plan.seeds, problem.grid.inside))
        own = {"plan": plan, "scan": image, "whole": layout, "usable": usable}
        return SeededProblem(**vars(problem) | own), arrays


def _usable(image: Voxels, layout: Layout, mask: Array | None) -> Array | None:
    if not isinstance(image, np.ndarray):
        return mask
    has_gaps = image.dtype.kind == "f" and not np.isfinite([image.min(), image.max()]).all()
    if not (has_gaps or np.ma.is_masked(image)):
        return mask
    known = np.isfinite(np.ma.getdata(image)) & ~np.ma.getmaskarray(image)
    everywhere = np.asarray(layout.inward(known).all(axis=0))
    return everywhere if mask is None else everywhere & mask


def _checked(seeds: Array | None, usable: Array | None) -> Array:
    how = "Paint 2 within the structure, and 1 around it."
    if seeds is None:
        raise ValueError(f"grow_from_seeds needs seeds. {how}")
    if (highest := seeds.max()) < 2:
        what = "marks only the outside" if highest else "is empty, or lies off the image"
        raise ValueError(f"seeds {what}. {how}")
    if usable is not None and (seeds := seeds * usable).max() < 2:
        raise ValueError(
            "seeds marks no structure on the image: its strokes lie outside the mask, or where "
            f"the image is NaN or infinite. {how}"
        )
    return seeds


def _read(image: Voxels, layout: Layout, box: Box) -> Array:
    """As (channel, z, y, x)."""
    key = [slice(None)] * len(layout.spatial)
    for axis, side in zip(layout.axes[::-1], box[::-1], strict=False):
        key[axis] = side
    if layout.channel_axis is not None:
        key.insert(layout.channel_axis, slice(None))
    part = np.asarray(image[tuple(key)])
    first = part if layout.channel_axis is None else np.moveaxis(part, layout.channel_axis, 0)
    return first.reshape(layout.channels, *shape_of(box))


def _declared(body: Any) -> Model:
    return SeededModel(
        body,
        "Outline from strokes",
        Structures,
        lambda layout, _: _BOX_BYTES + 24 * layout.channels,
        untileable(
            "grow_from_seeds reads only a box around the strokes, so it needs no tiles. "
            "Run it without them, or lower reach."
        ),
    )


@_declared
def grow_from_seeds(
    problem: SeededProblem,
    *,
    seeds: Strokes = None,
    strength: Strength = 1.0,
    reach: Reach = None,
    seed_kind: SeedKind = "auto",
    init: WarmStart = None,
    max_iter: MaxIter = 100,
    tol: Tol = 0.05,
) -> States:
    """Outline structures from strokes within them and around them.

    Notes
    -----
    The result minimises ``−Σ force over the structures + weight · boundary length``, where the
    boundary is cheap on edges. The force compares two geodesic distances from the inside and from
    the outside strokes: one over edges, and one over intensities that are unlike those of the
    strokes nearby. Pieces that hold no stroke are dropped. Only a box around the strokes is read,
    and in a large one the first step is a coarse draft.

    It has converged when the level set is within `tol` of its minimiser, in the root mean square.
    """
    plan, f, valid, steps = problem.plan, problem.tamed, problem.grid.inside, problem.grid.steps
    key = zlib.crc32(plan.seeds.data), plan.seeds.dtype, plan.calibration, repr(plan.box)
    work: Any = _force(problem)  # it yields a draft, unless the force is known
    force = yield from problem.once(("force", key), work)
    own_strength = 1.0 if plan.calibration.seed_kind == "nuclei" else strength
    owner = yield from problem.once(
        ("owners", key, own_strength), owners(f, valid, steps, plan, force, own_strength)
    )
    cut = Cut(force, valid, steps, plan, strength)
    fields = partial(_fields, problem, force, cut, owner)
    while True:
        misfit, variation, gap = cut.solver.iterate()
        energy = misfit + cut.solver.weight * variation
        yield State(energy, cut.solver.error_bound(gap), fields, plan.calibration)


def _force(problem: SeededProblem) -> Generator[State | None, None, Force]:
    given = problem.tamed, problem.grid.inside, problem.grid.steps, problem.plan
    if problem.plan.seeds.size > 3 * DRAFT_BLOCKS:
        first = yield from draft(*given)
        fields = partial(_placed, problem, first.part, first.level_set, first.owner)
        yield State(first.energy, math.inf, fields, problem.plan.calibration)
    return (yield from force_of(*given))


def _fields(problem: SeededProblem, force: Force, cut: Cut, owner: Array) -> Fields:
    u = cut.level_set()
    inside = connected(u > 0, cut.inside)
    np.negative(u, out=u, where=(u > 0) & ~inside)
    if force.at_reach is not None and problem.plan.calibration.seed_kind == "strokes":
        _say_if_stopped(problem, inside, force.at_reach)
    return _placed(problem, force.part, subvoxel.refined(u, cut.grid), owner[force.part])


def _placed(problem: SeededProblem, part: Box, level_set: Array, owner: Array) -> Fields:
    plan, whole = problem.plan, problem.whole
    shape, outside = whole.zyx(whole.spatial), plan.calibration.outside
    labels = np.full(shape, outside, plan.seeds.dtype)
    np.copyto(labels[plan.box][part], owner, where=level_set > 0)
    if problem.usable is not None:
        labels *= problem.usable
    if problem.grid.inside is not None:
        labels[plan.box] *= problem.grid.inside
    return structure_fields(problem.scan, whole, labels, level_set, (plan.box, part))


def _say_if_stopped(problem: SeededProblem, inside: Array, beyond: Array) -> None:
    pairs = ((np.moveaxis(inside, axis, 0), np.moveaxis(beyond, axis, 0)) for axis in range(3))
    if any((a[1:] & b[:-1]).any() or (a[:-1] & b[1:]).any() for a, b in pairs):
        problem.remark(
            f"It has grown to its reach of {problem.plan.calibration.reach:.4g}. If it should go "
            "on, raise the reach. If it has leaked, paint the outside there."
        )

"""CSF, grey matter and white matter in an MRI of the head."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np

from napari_variational.compute.brain import contrast as contrasts
from napari_variational.compute.brain import head, lesions, surface, tissues
from napari_variational.compute.brain.brain_box import BrainModel, BrainProblem, has_few_levels
from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.brain.fractions import Fractions
from napari_variational.compute.brain.parameters import Orientation
from napari_variational.compute.brain.priors import Priors, unfold_flair
from napari_variational.compute.brain.registration import Registration, registration_bytes
from napari_variational.compute.brain.template_space import Atlas, AtlasArgument, TemplateSpace
from napari_variational.compute.brain.tissue_levels import TissueLevels
from napari_variational.compute.brain.tissue_result import (
    BrainTissues,
    Units,
    fields,
    template_fields,
)
from napari_variational.compute.brain.tissues import Tissues
from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import untileable
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import (
    About,
    MaxIter,
    Seeds,
    Sigma,
    Strength,
    Tol,
    Weight,
)
from napari_variational.compute.core.results import (
    Result,
    Start,
    warm_state,
)
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import Warm

Contrast = Annotated[
    Literal["auto", "t1", "t2", "flair"],
    About("In t1, CSF is the darkest tissue; in t2 it is the brightest. auto recognises the scan."),
]
Strip = Annotated[
    Literal["auto", "yes", "no"],
    About(
        "Whether to take the skull off first. auto does so if the scan shows a scalp, and no mask "
        "is given.",
        label="Strip skull",
        advanced=True,
    ),
]
CorrectBias = Annotated[
    bool, About("Estimate the scanner's smooth shading along with the tissues, and divide it out.")
]
TissueStart = Annotated[
    Array | Result | None,
    replace(
        get_args(Start)[1],
        help="Labels that show each tissue's intensity in an unusual brain, or an earlier result.",
        advanced=True,
    ),
]


@dataclass(frozen=True, kw_only=True)
class TissueCalibration(Calibration):
    contrast: str
    stripped: str  # whether this model took the skull off
    template_fit: float | None
    noise_level: float
    contrast_to_noise: float | None
    failure: str = ""  # why the volumes cannot be right


class WarmTissues(NamedTuple):
    """What a finished result keeps for a warm start."""

    solver: Warm
    source: Tissues


@partial(
    BrainModel,
    title="Brain tissue",
    result=BrainTissues,
    footprint=lambda layout, values: 60 + registration_bytes(layout),
    reach=untileable(
        "brain_tissue fits its tissues and bias field to the whole brain, so it cannot be tiled. "
        "Run it without tiles, or downsample the scan."
    ),
)
def brain_tissue(
    problem: BrainProblem,
    *,
    strength: Strength = 1.0,
    contrast: Contrast = "auto",
    strip: Strip = "auto",
    correct_bias: CorrectBias = True,
    seeds: Seeds = None,
    init: TissueStart = None,
    orientation: Orientation = None,
    atlas: AtlasArgument = None,
    weight: Weight = None,
    sigma: Sigma = None,
    max_iter: MaxIter = 200,
    tol: Tol = 3e-3,
) -> States:
    """Label CSF, grey matter and white matter in an MRI of the head. Not for diagnosis.

    Notes
    -----
    The brain is `mask`. Without one, a whole head is stripped as by `brain_mask`, and in a stripped
    scan the brain is the voxels that are not zero. Within it, one function φ minimises
    ``½ Σ (φ − image / bias)² + weight · Σ |∇φ|``, and the tissues are parted at two of its levels,
    midway between the intensities of the pure tissues. These intensities and the bias field are
    fitted together. The ICBM152 template says where each tissue may speak for the field, and tips
    in-between voxels of the deep nuclei and the brainstem.

    The result also has ``means``, of the corrected image in each tissue, and ``volumes`` of the
    labels and ``fraction_volumes`` of the fractions, in ml for a `spacing` in mm. Where the
    template fits, it has ``intracranial_volume``, ``side_volumes`` (left and right, given an
    `orientation`) and ``region_volumes`` (by the numbers of `atlas`). It has converged
    when φ is within `tol` times the least contrast between tissues of the minimiser, as a root
    mean square.

    References
    ----------
    .. [1] G. Chung and others, "Computational methods for image restoration, image segmentation,
           and texture modeling", 2006, section 3.
    """
    for name, labels in (("seeds", seeds), ("init", init)):
        if isinstance(labels, np.ndarray) and labels.max() > 3:
            raise ValueError(
                f"{name} holds the label {labels.max()}. Use 1 for CSF, 2 for grey matter, "
                "3 for white matter, and 0 for free voxels."
            )
    regions = None if atlas is None else Atlas.checked(atlas)
    whole, signal = problem, _signal(problem)
    key = ("head", orientation, strip, problem.has_mask, problem.has_background)
    seen = yield from whole.once(key, head.examine(problem, signal, orientation, strip))
    for doubt in seen.cautions:
        whole.caution(doubt)
    part: tuple[slice, ...] = (slice(None),) * 3
    if seen.brain is not None:
        whole.remark(head.STRIPPED if seen.was_stripped else head.BACKGROUND)
        problem, part = whole.within(seen.brain.reshape(whole.box.inside.shape), seen.background)
        signal = _signal(problem)
        shape = whole.box.inside.shape
        seeds = None if seeds is None else seeds.reshape(shape)[part].reshape(signal.shape)
        if isinstance(init, np.ndarray):
            init = init.reshape(shape)[part].reshape(signal.shape)
    placed, failure = seen.registration, _failure(whole, seen, problem.grid.count)
    knows_sides = placed is not None and orientation is not None and placed.lies_as(orientation)
    for doubt in filter(None, [failure, *_atlas_doubts(regions, placed, knows_sides)]):
        whole.caution(doubt)
    grid, units = problem.grid, Units.of(problem)
    start = init if isinstance(init, np.ndarray) else None
    contrast_used = yield from contrasts.chosen(whole, contrast, placed, signal, grid, start, key)
    noise, floor = whole.channel_noise[0], 0.0
    if noise.kind == "rician":  # which lifts the mean of A to about √(A² + σ²)
        floor = noise.sigma * whole.scale / problem.scale
        np.sqrt(np.maximum(np.square(signal) - np.float32(floor**2), 0), out=signal)
    signal *= -1 if contrast_used == "t2" else 1
    yield None

    fitting = _fit(signal, problem, correct_bias, start, seen.registration, part, contrast_used)
    fit_key = ("tissues", *key[1:], contrast_used, correct_bias, units.lift, floor)
    found, priors = yield from (whole.once(fit_key, fitting) if start is None else fitting)
    ratio = None if priors is None else found.contrast_to_noise
    if ratio is not None and ratio < Fitted.faint and contrast_used != "flair":
        whole.caution(
            f"Grey and white matter differ by only {ratio:.1f} times the noise, so their "
            "volumes are uncertain."
        )
    signal /= found.bias.field(grid.shape)
    if priors is not None:
        search = _lesion(signal, problem, priors)
        if lesion := (yield from whole.once(("lesion", found), search)):
            whole.caution(lesion.in_words(knows_sides=knows_sides))
    if contrast_used == "flair":
        unfold_flair(signal, found, priors)
    elif priors is not None:
        priors.tip(signal, found)
    if priors is not None and (seen.was_stripped or contrast_used == "t2"):
        priors.clear_rim(signal, found, contrast_used)
    # Vessels and fat pull no harder than bright white matter does.
    room = float(found.pure[2] - found.pure[1] + 2 * found.noise)
    np.clip(signal, float(found.pure[0]) - room, float(found.pure[2]) + room, out=signal)
    mixing = _mix(signal, grid, found)
    shares = yield from (whole.once(("shares", found), mixing))
    shares = shares.painted(seeds, grid)

    if weight is None:
        sigma = max(found.noise, 0.03 * found.contrast) * problem.scale if sigma is None else sigma
        weight = strength * 2.2 * sigma * problem.unit / grid.norm_squared**0.5
    calibration = TissueCalibration(
        weight=weight,
        sigma=sigma,
        contrast=contrast_used,
        stripped="yes" if seen.was_stripped else "no",
        template_fit=None if seen.tried is None else seen.tried.likeness,
        noise_level=noise.sigma * whole.scale,
        contrast_to_noise=ratio,
        failure=failure,
    )
    levels = TissueLevels(signal, grid, weight / (problem.scale * problem.unit), found, seeds)
    history = warm_state(init)
    if isinstance(history, WarmTissues) and history.source is found:
        levels.resume(history.solver)
    del init, history, seeds
    yield None

    solver, space, in_template = levels.solver, None, {}
    if priors is not None:
        corner = tuple(each.start for each in problem.box.slices)
        space = TemplateSpace(priors.placed, priors.box, corner, shares)
        in_template = template_fields(space, problem.box, regions, knows_sides=knows_sides)
    while True:
        energy, error = levels.iterate()
        yield State(
            energy * problem.scale**2,
            error,
            lambda: fields(problem, levels.function(solver.u), found, shares, units) | in_template,
            calibration,
            lambda: WarmTissues(solver.release(), found),
            detail=space,
        )


def _failure(problem: BrainProblem, seen: head.Head, voxels: int) -> str:
    """Only of what is large enough for a head. With a mask, the user has placed the brain."""
    if seen.tried is None:
        return ""
    if not (seen.tried.fits or problem.has_mask):
        return (
            next((it for it in seen.cautions if it in (head.NO_PRIORS, surface.POOR_FIT)), "")
            or head.NO_PRIORS * problem.has_spacing
        )
    ml = voxels * seen.tried.scan.steps.prod() * seen.tried.stated_mm**3 / 1000
    if Fitted.adult_ml[0] < ml < Fitted.adult_ml[1] or not problem.has_spacing:
        return ""
    return (
        f"The tissues add up to {ml:,.0f} ml, which no adult head has. Check the outline, and the "
        "file's voxel size."
    )


def _atlas_doubts(atlas: Atlas | None, placed: Registration | None, knows_sides: bool) -> list[str]:
    if atlas is None or knows_sides:
        return []
    if placed is None:
        return ["The atlas was not used, since it needs a whole brain that the template fits."]
    return ["The scan's left and right are not known, so the atlas may lie mirrored on it."]


def _lesion(
    signal: Array, problem: BrainProblem, priors: Priors
) -> Generator[None, None, lesions.Lesion | None]:
    yield
    return lesions.largest(np.abs(signal), problem.box.inside, priors.box, priors.placed)


def _signal(problem: BrainProblem) -> Array:
    signal = np.clip(problem.f[0], 0, 1)  # lone outliers end here
    signal += Units.of(problem).lift
    return signal


def _fit(
    signal: Array,
    problem: BrainProblem,
    correct_bias: bool,
    start: Array | None,
    placed: Registration | None,
    part: tuple[slice, ...],
    contrast: str,
) -> Generator[None, None, tuple[Tissues, Priors | None]]:
    brain = signal[problem.box.inside.reshape(signal.shape)]
    if has_few_levels(brain):
        return Tissues.of_levels(np.unique(brain)), None
    del brain
    priors = None if placed is None else Priors.of(placed, placed.scan.part(part), contrast)
    chances_at = None if priors is None else priors.chances_at
    found = yield from tissues.fit(
        signal, problem.grid, correct_bias=correct_bias, start=start, chances_at=chances_at
    )
    return found, priors


def _mix(signal: Array, grid: Grid, found: Tissues) -> Generator[None, None, Fractions]:
    yield
    return Fractions.of(signal, grid, found)

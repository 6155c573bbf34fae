"""All that `objects` decides by looking at the image."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.counting import grey, stains
from napari_variational.compute.counting.fitted import Fitted, Look
from napari_variational.compute.counting.local_levels import usual_weight
from napari_variational.compute.counting.regions import Octave
from napari_variational.compute.counting.spikes import without_spikes
from napari_variational.compute.counting.survey import Survey, all_regions, support, survey
from napari_variational.compute.numerics.jit import Array

_SIGNS = {"auto": None, "bright": 1, "dark": -1}


class Asked(NamedTuple):
    """The model's arguments of these names."""

    strength: float
    sensitivity: float
    polarity: str
    diameter: float | None
    stain: str
    contrast: float | None
    weight: float | None
    sigma: float | None


class View(NamedTuple):
    """How the image becomes one channel."""

    mix: tuple[float, ...]
    is_stain: bool
    is_padded: bool
    noise: float  # in that channel

    @property
    def look(self) -> Look:
        return Fitted.slide if self.is_stain else Fitted.usual

    def within(self, problem: Problem) -> Array | None:
        region = problem.grid.inside
        if self.is_padded and (lit := grey.lit(problem)).any():
            region = lit
        return None if region is None else region.reshape(problem.grid.shape[-problem.grid.ndim :])

    def greys(self, problem: Problem) -> Generator[None, None, tuple[Array, Array]]:
        """With and without its spikes."""

        def work() -> Generator[None, None, tuple[Array, Array]]:
            yield
            image = grey.mixed(problem, self.mix, self.within(problem), stain=self.is_stain)
            return image, without_spikes(image, problem.grid.steps[-image.ndim :], self.noise)

        return problem.once(("grey", self), work())

    def regions(self, problem: Problem) -> Generator[None, None, list[Octave]]:
        _, calm = yield from self.greys(problem)
        work = all_regions(calm, problem.grid.steps[-calm.ndim :], self.within(problem))
        return (yield from problem.once(("regions", self), work))


@dataclass(frozen=True, kw_only=True)
class ObjectCalibration(Calibration):
    weight: float
    sigma: float
    diameter: float
    polarity: str
    stain: str
    contrast: float
    view: View
    survey: Survey


def calibrate(problem: Problem, asked: Asked) -> Generator[None, None, ObjectCalibration]:
    diameter, sign = _in_steps(problem, asked.diameter), _SIGNS[asked.polarity]
    level, frame, stain = _noise(problem, asked.sigma), grey.within_padding(problem), asked.stain
    if stain == "auto":
        stain = "haematoxylin" if sign != 1 and stains.may_be_slide(problem) else "none"
    view = _view(problem, stain, level, is_padded=frame is not None)
    regions = yield from view.regions(problem)
    is_open = view.is_stain and asked.stain == "auto" and sign is None
    if is_open and support(regions, 1) > 3 * support(regions, -1):  # bright things on a colour
        view = _view(problem, stain := "none", level, is_padded=view.is_padded)
        regions = yield from view.regions(problem)
    sign = sign or (-1 if view.is_stain else None)
    # A user who describes the objects has seen some. A contrast of 0 is from an empty result.
    is_described = diameter is not None and asked.polarity != "auto" and asked.contrast != 0
    sensitivity = asked.sensitivity * (Fitted.described if is_described else 1)
    found = survey(regions, sign, diameter, sensitivity)
    if not found.height and frame is not None and grey.may_be_object(frame):
        view = view._replace(is_padded=False)
        found = survey((yield from view.regions(problem)), sign, diameter, sensitivity)
    scale = 1.0 if view.is_stain else problem.scale
    contrast = asked.contrast or found.height * scale
    found = found._replace(height=_rounded(contrast / scale))
    if (weight := asked.weight) is None:
        unit = (max(found.height, view.noise) * problem.scale) ** 2 * problem.unit
        weight = asked.strength * usual_weight(found, view.noise, problem.grid) * unit
    return ObjectCalibration(
        weight=weight,
        sigma=level * problem.scale,
        diameter=found.diameter * problem.unit,
        polarity="bright" if found.sign > 0 else "dark",
        stain=stain,
        contrast=contrast,
        view=view,
        survey=found,
    )


def _rounded(value: float) -> float:
    """So that it is the same after a trip through the user's units."""
    return float(np.float32(value))


def _noise(problem: Problem, sigma: float | None) -> float:
    """A very bright speck would raise the least level that is assumed."""
    level = problem.noise(sigma)
    if sigma is None and not problem.is_noisy and (rest := problem.without_artefacts()):
        return rest.noise(None) * rest.scale / problem.scale
    return level


def _view(problem: Problem, stain: str, level: float, *, is_padded: bool) -> View:
    if stain == "none":
        mix, gain = grey.channel_mix(problem), 1.0
    else:
        mix, gain = stains.unmixing(problem, stain), Fitted.stain_noise
    noise = _rounded(max(level * gain * float(np.linalg.norm(mix)), 1e-7))
    return View(mix, stain != "none", is_padded, noise)


def _in_steps(problem: Problem, diameter: float | None) -> float | None:
    if diameter is None:
        return None
    extent = max(np.multiply(problem.grid.shape, problem.grid.steps)[-problem.grid.ndim :])
    if not 1 <= diameter / problem.unit <= max(4 * extent, 100):
        raise ValueError(
            f"diameter is {diameter:g}, but a voxel measures {problem.unit:g} and the image "
            f"{extent * problem.unit:g}. Give it in the unit of spacing, or leave it out."
        )
    return _rounded(diameter / problem.unit)

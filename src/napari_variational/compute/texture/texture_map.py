"""Texture detection."""

from dataclasses import dataclass
from typing import Annotated, Literal

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import About, MaxIter, Sigma, Tol
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Output, Result, WarmStart
from napari_variational.compute.noise.noise_level import deviation
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.texture import detectors
from napari_variational.compute.texture.texture_detection import texture_of

# Of the image's standard deviation. Against less noise than this, all of a photograph is texture.
_FAINT = 0.08

Strength = Annotated[
    float,
    About(
        "Multiplies the contrast that detail needs to count as texture. More marks less.",
        low=0,
        slider=(0.05, 20),
    ),
]
Features = Annotated[
    Literal[6, 3],
    About("6 uses first and second derivatives. 3 uses only the first, and misses finer texture."),
]
Rule = Annotated[
    Literal["calibrated", "paper"],
    About(
        "calibrated measures texture against the noise. paper uses Li's printed constants, which "
        "mark nearly all of a noisy image.",
        advanced=True,
    ),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class TextureMap(Result):
    texture: Annotated[Array, Output("map", "From 0 on smooth regions to 1 on texture.")]


@model(
    title="Texture map",
    result=TextureMap,
    footprint=lambda layout, _: 36 + 10 * layout.ndim + layout.channels * (24 + 4 * layout.ndim),
    reach=lambda _: detectors.REACH,
)
def texture_map(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    features: Features = 6,
    rule: Rule = "calibrated",
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 1,
    tol: Tol = 0.0,
) -> States:
    """Find where an image has texture, as opposed to noise, smooth regions and outlines.

    Notes
    -----
    The map is ``1 − g`` with ``g = 1 / (1 + k λ²)``. The features are squares and products of the
    image's derivatives, each smoothed by a TV flow, and λ comes from the largest eigenvalue of the
    sum of their structure tensors. By default λ is measured against its level on pure noise.

    The map is computed directly. So it takes one iteration, and `energy` is 0.

    References
    ----------
    .. [1] F. Li, C. Shen, C. Shen and G. Zhang, "Variational denoising of partly textured images",
           2009, section 2.1.
    """
    del init  # it has brought the costly part along: see `Problem.once`
    problem = problem.stabilised()
    noise = problem.noise(sigma)
    if sigma is None and rule == "calibrated":
        noise = max(noise, _FAINT * deviation(problem.f, problem.grid))
    detect = detectors.printed_odds if rule == "paper" else detectors.calibrated_odds
    found = texture_of((yield from detect(problem, noise, features)), strength)
    calibration = Calibration(sigma=noise * problem.scale)
    while True:
        yield State(
            0.0, 0.0, lambda: {"texture": detectors.map_output(problem, found)}, calibration
        )

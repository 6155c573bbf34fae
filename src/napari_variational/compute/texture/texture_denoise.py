"""Total variation denoising that spares texture."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from napari_variational.compute.core.calibration import Calibration
from napari_variational.compute.core.declaration import model
from napari_variational.compute.core.driver import State, States
from napari_variational.compute.core.parameters import About, MaxIter, Sigma, Strength, Tol, Weight
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Output, Restoration, WarmStart, warm_state
from napari_variational.compute.denoising import tv_rules
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.primal_dual import TotalVariation
from napari_variational.compute.texture import detectors as shared
from napari_variational.compute.texture import texture_detection as detection

Detector = Annotated[
    Literal["derivatives", "local_variance"],
    About(
        "How texture is found: from the image's derivatives (Li), or from the local variance of "
        "what smoothing removes (Gilboa)."
    ),
]
Map = Annotated[
    Array | None,
    About(
        "Your own map in place of the detector's: floats from 0 (smooth) to 1 (texture), or "
        "painted labels, where all but 0 mark texture.",
        array="values",
        label="Own map",
    ),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class TextureRestoration(Restoration):
    texture: Annotated[
        Array, Output("map", "The map used: 0 on smooth regions, 1 on texture.", shown=False)
    ]
    removed: Annotated[
        Array,
        Output("signed", "The input minus the result. Lost texture shows here.", shown=False),
    ]


@model(
    title="Texture-preserving denoising",
    result=TextureRestoration,
    footprint=lambda layout, _: 36 + 10 * layout.ndim + layout.channels * (28 + 4 * layout.ndim),
    reach=lambda sample: shared.REACH + tv_rules.l2_reach(sample),
)
def texture_denoise(
    problem: Problem,
    *,
    strength: Strength = 1.0,
    detector: Detector = "derivatives",
    texture: Map = None,
    weight: Weight = None,
    sigma: Sigma = None,
    init: WarmStart = None,
    max_iter: MaxIter = 1000,
    tol: Tol = 1.5e-3,
) -> States:
    """Remove noise and keep texture, by smoothing less where texture is found.

    Notes
    -----
    The result minimises ``½ Σ c (u − f)² + weight · Σ |∇u|``. The fidelity
    ``c = 1 / (1 − ⅞ · texture)`` runs from 1 to 8, so a map of zeros gives `rof`.

    The duality gap proves that a converged result is within a root mean square distance of
    ``tol · min(range, 12 · weight)`` of the minimiser.

    References
    ----------
    .. [1] F. Li, C. Shen, C. Shen and G. Zhang, "Variational denoising of partly textured images",
           2009, equation (7), and section 1 for the method of Gilboa, Sochen and Zeevi.
    """
    problem = problem.stabilised()
    f, grid = problem.f, problem.grid
    start = problem.start_in(init)
    noise = problem.noise(sigma)
    if texture is not None:
        found = _own_map(texture)
    elif detector == "local_variance":
        found = yield from shared.by_local_variance(problem, noise)
    else:
        found = detection.texture_of(
            (yield from shared.calibrated_odds(problem, noise, features=6))
        )

    weight_unit = problem.unit * problem.scale
    if weight is None:
        weight = strength * detection.flat_weight(len(f), grid) * noise * weight_unit
    calibration = Calibration(weight=weight, sigma=noise * problem.scale)
    solver = TotalVariation(f, grid, weight / weight_unit, fidelity=detection.fidelity(found))
    solver.start_from_result(start, warm_state(init))
    del start, init

    def arrays() -> dict[str, Array]:
        image = problem.image(solver.u)
        removed = shared.remainder(problem, image)
        return {"image": image, "texture": shared.map_output(problem, found), "removed": removed}

    while True:
        misfit, variation, gap = solver.iterate()
        energy = (misfit + solver.weight * variation) * problem.scale**2
        error = solver.relative_error(gap)
        yield State(energy, error, arrays, calibration, solver.release)


def _own_map(values: Array) -> Array:
    if values.dtype.kind != "f":
        return np.ascontiguousarray(values != 0, np.float32)
    if not 0 <= values.min() <= values.max() <= 1:
        raise ValueError(
            f"texture must lie between 0 and 1, but runs from {values.min():g} to "
            f"{values.max():g}. Rescale it, or pass a boolean array."
        )
    return np.array(values, np.float32, order="C")

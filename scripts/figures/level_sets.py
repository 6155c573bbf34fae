"""The experiments of Bar et al., 2011, on phantoms of ours and from the paper's kind of start."""

from collections.abc import Sequence
from typing import Any

import matplotlib.figure
import numpy as np

from benchmarks.mumford_shah_tools import half_stroke
from napari_variational import compute
from napari_variational.samples import edge_phantoms, phantoms
from scripts.figures import IMAGES

ORANGE, BLUE = "#ff9f1c", "#2ec4ff"
Y, X = phantoms.coordinates((192, 192))


def save(figure: Any, name: str) -> None:
    figure.savefig(IMAGES / f"{name}.jpg", dpi=90, pil_kwargs={"quality": 85})


def evolution(name: str, image: Any, start: Any, steps: Sequence[Any], at: Sequence[float]) -> None:
    """The contours above and u below, at the start and at these shares of the iterations."""
    figure = matplotlib.figure.Figure(figsize=(2.4 * (len(at) + 1), 5.1), layout="constrained")
    chosen = [steps[round(share * (len(steps) - 1))] for share in at]
    for (top, bottom), step in zip(figure.subplots(2, len(at) + 1).T, [None, *chosen], strict=True):
        top.set_title(f"Iteration {step.iterations}" if step else "Start", fontsize=11)
        for axes, shown in ((top, image), (bottom, step.image if step else image)):
            axes.imshow(shown, cmap="gray", vmin=0, vmax=255)
            axes.set_axis_off()
        is_open = hasattr(steps[0], "curve")
        if is_open:
            voxels = np.nonzero(step.curve if step else start)
            top.plot(*voxels[::-1], ".", color=ORANGE, markersize=2, zorder=3)
        if step or not is_open:
            phi = step.level_sets[0] if step else start
            top.contour(phi, [0], colors=BLUE if is_open else ORANGE, linewidths=1)
    save(figure, name)


def interior_contour() -> None:
    """Figure 25-4."""
    image = phantoms.noisy(70 + 110 * (phantoms.shapes(192) > 0), 25)
    start = 0.93 - (X**6 + Y**6) ** (1 / 6)
    steps = list(compute.chan_vese.steps(image, method="level_set", init=start > 0))
    evolution("chan_vese_evolution", image, start, steps, (0.25, 0.6, 0.87, 1))


def shaded_objects() -> None:
    """Figure 25-7."""
    shapes = phantoms.shapes(192) > 0
    light = edge_phantoms.light_ramp(shapes.shape)
    image = phantoms.noisy(20 + 110 * light + shapes * (75 + 25 * np.sin(3 * X + 2 * Y)), 15)
    start = 0.07 - np.hypot(Y + 0.45, X + 0.45)
    steps = list(compute.piecewise_smooth.steps(image, init=start > 0))
    evolution("piecewise_smooth_evolution", image, start, steps, (0.25, 0.55, 0.72, 1))


def galaxy() -> None:
    """Figure 25-8."""
    radius, angle = np.hypot(1.2 * Y, X), np.arctan2(1.2 * Y, X)
    arms = np.cos(2 * angle - 5 * np.log(radius + 0.1)) + 1.2 - 2.3 * radius
    glow = np.exp(-2 * radius)
    image = phantoms.noisy(15 + 110 * glow + (50 + 70 * glow) / (1 + np.exp(-12 * arms)), 8)
    start = 0.08 - np.hypot((Y + 1) % 0.25 - 0.125, (X + 1) % 0.25 - 0.125)
    steps = list(compute.piecewise_smooth.steps(image, init=start > 0))
    evolution("piecewise_smooth_galaxy", image, start, steps, (0.1, 0.3, 0.55, 1))


def crack() -> None:
    """Figures 25-11 to 25-13."""
    image = phantoms.noisy(edge_phantoms.crack_tip()[0], 8)
    stroke = half_stroke(192, 0.5, (0, 0), 9, 0.35)
    steps = list(compute.open_curve.steps(image, init=stroke))
    evolution("open_curve", image, stroke, steps, (0.15, 0.4, 0.7, 1))

    figure = matplotlib.figure.Figure(figsize=(12, 3.2), layout="constrained")
    for place, step in enumerate((steps[0], steps[len(steps) // 2], steps[-1]), 1):
        axes: Any = figure.add_subplot(1, 4, place, projection="3d")
        axes.plot_surface(
            *np.broadcast_arrays(X, -Y), step.image, cmap="viridis", rcount=96, ccount=96
        )
        axes.set_title(f"u at iteration {step.iterations}", fontsize=11)
        axes.view_init(35, -115)
        axes.set_box_aspect((1, 1, 0.7), zoom=1.25)
        axes.set_axis_off()
    axes = figure.add_subplot(1, 4, 4, xlabel="Iteration", title="Energy")
    axes.plot(np.arange(len(steps)) + 1, steps[-1].energy, color=ORANGE)
    save(figure, "open_curve_energy")


def draw() -> None:
    for figure in (interior_contour, shaded_objects, galaxy, crack):
        figure()

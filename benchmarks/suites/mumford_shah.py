"""The shapes have contrast 55 under a light ramp of 110, in 192² with σ = 10. The cracks are
90 · √r · sin(θ/2) in 192² with σ = 5, at 12 random angles and offsets; the worst is reported.

The peer of `ambrosio_tortorelli` alternates `scipy.sparse` conjugate-gradient solves at their
default tolerance, each started from the last, until it is within 0.01 % of our energy. Both are
given the same parameters. It starts from an ROF result as we do, and is not charged for that.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from skimage.measure import find_contours

from benchmarks import tools
from benchmarks.mumford_shah_tools import (
    SparseSolver,
    crack_scores,
    edge_scores,
    half_stroke,
    iterate_energies,
    largest_rise,
    largest_step,
    spots,
)
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.samples.edge_phantoms import (
    crack_tip,
    light_ramp,
    lit_shapes,
    triple_junction,
)
from napari_variational.samples.phantoms import nested, noisy


def shapes() -> Iterator[Row]:
    clean, truth = lit_shapes()
    image = noisy(clean, 10)
    result = compute.ambrosio_tortorelli(image)
    scores = edge_scores(result.edges > 0.5, truth)
    for name, score in zip(("precision", "recall"), scores, strict=True):
        yield Row(
            f"`ambrosio_tortorelli`, shapes: {name} of edges within 2 px", score, at_least=0.9
        )
    ours, rof = tools.psnr(result.image, clean), tools.tuned_rof(image, clean, 10)
    what = "`ambrosio_tortorelli`, shapes: gain over tuned ROF"
    yield Row(what, ours - rof, "{:.2f} dB", 2.5, note=f"{ours:.2f} dB")
    ours, peer = (
        tools.dice(model(image).foreground, truth)
        for model in (compute.piecewise_smooth, compute.chan_vese)
    )
    yield Row(
        "`piecewise_smooth`, shapes: Dice", ours, "{:.3f}", 0.97, note=f"Chan–Vese {peer:.3f}"
    )
    clean, truth = triple_junction()
    ours, peer = (
        100 * float(np.mean(model(noisy(clean, 10), phases=4).labels == truth))
        for model in (compute.piecewise_smooth, compute.chan_vese)
    )
    what = "`piecewise_smooth`, 4 phases, triple junction: pixels right"
    yield Row(what, ours, "{:.1f} %", note=f"Chan–Vese {peer:.1f} %")


def travel() -> Iterator[Row]:
    radius = np.hypot(*np.indices((128, 128)) - np.reshape([63.3, 64.1], (2, 1, 1)))
    image, start = noisy(55 * (radius < 40) + 110 * light_ramp(radius.shape), 10), radius < 4
    way = [step.foreground for step in compute.piecewise_smooth.steps(image, init=start)]
    what = "`piecewise_smooth`, from a circle of radius 4 in a disc of 40:"
    yield Row(f"{what} Dice", tools.dice(way[-1], radius < 40), "{:.3f}", at_least=0.97)
    share = 100 * largest_step([start, *way])
    yield Row(f"{what} share of the way in the longest step", share, "{:.0f} %", at_most=33)
    scores = []
    for seed in range(100, 150):
        found = compute.piecewise_smooth(noisy(100 * spots(seed), 50, seed)).foreground
        scores.append(tools.dice(found, spots(seed)))
    what = "`piecewise_smooth`, six spots of radius 3 and height 2 σ: worst Dice of 50"
    yield Row(what, min(scores), at_least=0.6, note=f"mean {np.mean(scores):.2f}")
    ring = (radius > 15) & (radius < 40)
    found = compute.chan_vese(noisy(ring, 0.2), method="level_set", init=radius < 50).foreground
    what = "`chan_vese`, level_set, from an outline around a ring: Dice"
    yield Row(what, tools.dice(found, ring), "{:.3f}", at_least=0.97)
    image = noisy(100 * np.clip(30.5 - radius, 0, 1), 2)
    for model in (compute.chan_vese, compute.piecewise_smooth, compute.open_curve):
        rim = max(find_contours(model(image).level_sets[0], 0), key=len)
        error = float(np.abs(np.linalg.norm(rim - (63.3, 64.1), axis=1) - 30).max())
        what = f"`{model.__name__}`, shaded rim of a disc of radius 30: largest error"
        yield Row(what, error, "{:.2f} px", at_most=0.2)


def cracks() -> Iterator[Row]:
    for start in ("by itself", "from a half stroke 5 px off"):
        rng, scores = np.random.default_rng(0), []
        for seed in range(12):
            angle, offset = rng.uniform(0, 2 * np.pi), rng.uniform(-35, 35, 2)
            clean, distance = crack_tip(192, angle, tuple(offset))
            stroke = half_stroke(192, angle, offset, 5 * (-1) ** seed, seed % 3 / 4)
            init = None if start == "by itself" else stroke
            curve = compute.open_curve(noisy(clean, 5, seed), init=init).curve
            scores.append(crack_scores(curve, distance))
        near, covered, loops = np.transpose(scores)
        what = f"`open_curve`, cracks, {start}:"
        yield Row(f"{what} curve within 2 px", 100 * near.min(), "{:.1f} %", at_least=95)
        yield Row(f"{what} crack covered", 100 * covered.min(), "{:.1f} %", at_least=85)
        yield Row(f"{what} closed loops", loops.sum(), "{:.0f}", at_most=0)


def descent() -> Iterator[Row]:
    image = noisy(tools.grey("camera")[::2, ::2], 15)
    runs = {
        "`ambrosio_tortorelli`": (compute.ambrosio_tortorelli, 0.001),
        "`ambrosio_tortorelli`, ms_tv": (
            partial(compute.ambrosio_tortorelli, regularizer="ms_tv"),
            0.001,
        ),
        "`piecewise_smooth`": (compute.piecewise_smooth, 1),
        "`piecewise_smooth`, 4 phases": (partial(compute.piecewise_smooth, phases=4), 1),
        "`open_curve`": (compute.open_curve, 1),
    }
    for name, (run, limit) in runs.items():
        rise = 100 * largest_rise(iterate_energies(partial(run, image)))
        what = f"{name}, camera: largest rise of the energy from one iterate to the next"
        yield Row(what, rise, "{:.3f} %", at_most=limit)


def against_sparse(name: str, image: Array) -> Iterator[Row]:
    result = compute.ambrosio_tortorelli(image)
    given = {key: result.params[key] for key in ("weight", "edge_contrast", "sigma")}
    start = compute.rof(image, weight=0.9 * given["sigma"], max_iter=2, tol=0).image
    peer, spent = SparseSolver(image, result.params), 0.0
    goal, steps = 1.0001 * peer.energy(result.image, 1 - result.edges), peer.alternate(start)
    for _ in range(60):
        began = time.perf_counter()
        u, v = next(steps)
        spent += time.perf_counter() - began
        if peer.energy(u, v) <= goal:
            break
    else:
        name += " (the peer stayed above our energy)"
    what = f"`ambrosio_tortorelli`, {name}, 512²:"
    ours = tools.seconds(lambda: compute.ambrosio_tortorelli(image, **given))
    yield tools.speed_up(f"{what} speed against `scipy.sparse`", ours, spent, 20)
    ours = tools.seconds(lambda: compute.ambrosio_tortorelli(image))
    yield tools.speed_up(f"{what} the same, choosing its parameters too", ours, spent)


def speeds() -> Iterator[Row]:
    camera, lit = noisy(tools.grey("camera"), 25), noisy(lit_shapes(512)[0], 10)
    crack, stroke = noisy(crack_tip(512)[0], 5), half_stroke(512, 0.5, (0, 0))
    yield from against_sparse("camera", camera)
    yield from against_sparse("shapes", lit)
    for what, run, image in [
        ("`piecewise_smooth`, shapes", compute.piecewise_smooth, lit),
        (
            "`piecewise_smooth`, 4 phases, camera",
            partial(compute.piecewise_smooth, phases=4),
            camera,
        ),
        ("`open_curve`, crack", compute.open_curve, crack),
        ("`open_curve`, crack from a stroke", partial(compute.open_curve, init=stroke), crack),
        ("`open_curve`, camera", compute.open_curve, camera),
    ]:
        weight = compute.rof(image).params["weight"]
        rof = tools.seconds(partial(compute.rof, image, weight=weight))
        ours = tools.seconds(partial(run, image), 3)
        note = f"{1e3 * ours:,.0f} ms"
        yield Row(f"{what}, 512²: time over `rof`'s", ours / rof, "{:.1f} ×", None, 50, note)


def memory() -> Iterator[Row]:
    volume = noisy(50.0 * nested((128,) * 3), 15)
    for regularizer in ("ms_h1", "ms_tv"):
        run = partial(compute.ambrosio_tortorelli, regularizer=regularizer, max_iter=3)
        run(volume[:20])
        peak = tools.peak_bytes(partial(run, volume)) / volume.size
        yield Row(f"`{regularizer}`, 128³ float64: peak bytes a voxel", peak, "{:.1f}", at_most=64)


def set12() -> Iterator[Row]:
    scores = [
        tools.psnr(compute.ambrosio_tortorelli(noisy(clean, 25), regularizer="ms_tv").image, clean)
        for clean in tools.set12().values()
    ]
    yield Row("`ms_tv`, Set12, σ = 25: PSNR", float(np.mean(scores)), "{:.2f} dB", at_least=28.05)


def rows() -> Iterator[Row]:
    for part in (shapes, travel, cracks, descent, speeds, memory, set12):
        yield from part()

"""The image is scikit-image's camera with noise 25, clipped and rounded to 8 or 16 bits, at weight
20 (times 257 at 16 bits) with 4 neighbours. The peer is the paper's method: one PyMaxflow cut for
each of the 255 levels, with its graph built anew. prox_tv is not bound to whole levels, so its
Douglas–Rachford method is timed for the fewest iterations that bring its energy down to ours.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import tools
from benchmarks.tools import Array, NoData, Row
from napari_variational import compute
from napari_variational.samples.phantoms import nested, noisy

WEIGHT = 20
COSTS = {"l2": lambda d: d * d / 2, "l1": np.abs}


def energy(u: Array, image: Array, weight: float, fidelity: str = "l2") -> float:
    u = u.astype(float)
    variation = sum(np.abs(np.diff(u, axis=axis)).sum() for axis in range(u.ndim))
    return float(COSTS[fidelity](u - image).sum() + weight * variation)


def one_cut_a_level(image: Array, weight: float, fidelity: str = "l2") -> Array:
    import maxflow

    f, u, cost = image.astype(float), np.zeros(image.shape), COSTS[fidelity]
    ahead = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    for level in range(255):
        graph = maxflow.Graph[float](f.size, 2 * f.size)
        nodes = graph.add_grid_nodes(f.shape)
        graph.add_grid_edges(nodes, weight, ahead, symmetric=True)
        rise = cost(level + 1 - f) - cost(level - f)
        graph.add_grid_tedges(nodes, np.maximum(rise, 0), np.maximum(-rise, 0))
        graph.maxflow()
        u[graph.get_grid_segments(nodes)] = level + 1
    return u


def quantised(image: Array, dtype: type) -> Array:
    return np.rint(np.clip(image, 0, 255) * (np.iinfo(dtype).max / 255)).astype(dtype)


def against_pymaxflow(name: str, image: Array, weight: float, fidelity: str) -> Iterator[Row]:
    solve = partial(compute.tv_exact, image, weight=weight, fidelity=fidelity)
    start = time.perf_counter()
    theirs = one_cut_a_level(image, weight, fidelity)
    peer = time.perf_counter() - start
    excess = energy(solve().image, image, weight, fidelity) - energy(
        theirs, image, weight, fidelity
    )
    yield Row(f"{name}: energy, less PyMaxflow's", excess, "{:g}", at_most=0)
    target = 50 if fidelity == "l2" else None
    what = f"{name}: speed against 255 PyMaxflow cuts"
    yield tools.speed_up(what, tools.seconds(solve), peer, target)


def against_prox_tv(image: Array) -> Iterator[Row]:
    try:
        import prox_tv
    except ImportError:
        raise NoData("prox_tv is not installed; building it needs LAPACKE's headers") from None

    solve = partial(compute.tv_exact, image, weight=WEIGHT)
    goal, ours = energy(solve().image, image, WEIGHT), tools.seconds(solve)
    peer = partial(prox_tv.tv1_2d, image.astype(float), WEIGHT, method="dr")
    short, enough = 0, 32
    while energy(peer(max_iters=enough), image, WEIGHT) > goal:
        short, enough = enough, 2 * enough
    while enough - short > 1:
        middle = (short + enough) // 2
        reached = energy(peer(max_iters=middle), image, WEIGHT) <= goal
        short, enough = (short, middle) if reached else (middle, enough)
    theirs = tools.seconds(partial(peer, max_iters=enough), 5)
    yield tools.speed_up("camera, 512²: speed against prox_tv, at equal energy", ours, theirs)


def rows() -> Iterator[Row]:
    camera = noisy(tools.grey("camera"), 25)
    shallow, deep = quantised(camera, np.uint8), quantised(camera, np.uint16)
    yield from against_pymaxflow("camera, 512²", shallow, WEIGHT, "l2")
    coins = quantised(noisy(tools.grey("coins"), 25), np.uint8)
    yield from against_pymaxflow("coins, L1 at weight 0.75", coins, 0.75, "l1")

    eight = tools.seconds(lambda: compute.tv_exact(shallow, weight=WEIGHT))
    sixteen = tools.seconds(lambda: compute.tv_exact(deep, weight=257 * WEIGHT))
    what, note = "camera, 512²: time at 16 bits over that at 8", f"{1e3 * sixteen:,.0f} ms"
    yield Row(what, sixteen / eight, "{:.2f} ×", at_most=2.5, note=note)

    volume = noisy(50.0 * nested((96,) * 3), 25)
    compute.tv_exact(volume[:8, :8, :8])
    for image in (quantised(volume, np.uint8), volume):
        start = time.perf_counter()
        peak = tools.peak_bytes(partial(compute.tv_exact, image))
        what = f"96³ {image.dtype}, 6 neighbours: peak bytes a voxel"
        note = f"{time.perf_counter() - start:.1f} s"
        yield Row(what, peak / image.size, "{:.1f}", at_most=80, note=note)

    pairs = [(noisy(clean, 25), clean) for clean in tools.photographs().values()]
    isotropic = np.mean([tools.psnr(compute.rof(image).image, clean) for image, clean in pairs])
    for connectivity in (1, 2):
        solve = partial(compute.tv_exact, connectivity=connectivity)
        score = np.mean([tools.psnr(solve(image).image, clean) for image, clean in pairs])
        what = f"8 photographs, σ = 25, connectivity {connectivity}: PSNR at the defaults"
        yield Row(what, score, "{:.2f} dB", note=f"`rof`: {isotropic:.2f} dB")
    yield from against_prox_tv(shallow)

import numpy as np
import pytest
from cases import blobs, psnr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, special
from skimage import data
from skimage.restoration import denoise_nl_means

from napari_variational import compute
from napari_variational.compute.core.results import notes_of
from napari_variational.compute.inverse.blur import blur_for, normalised
from napari_variational.compute.inverse.data_terms import L1, Gaussian
from napari_variational.compute.inverse.graph_penalty import GraphPenalty
from napari_variational.compute.inverse.observation import Observation
from napari_variational.compute.inverse.reweighted import NonlocalEnergy
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.patches import nonlocal_impulses, patch_groups, patches
from napari_variational.compute.patches.nonlocal_impulses import Tally
from napari_variational.compute.patches.patch_graph import LINKS, PatchGraph
from napari_variational.samples.phantoms import nested, noisy

restore = compute.nonlocal_restore
REGULARIZERS = ("ms_tv", "ms_h1", "tv", "h1")
LOPSIDED = np.array([[0, 0, 0], [0, 5, 3], [0, 1, 2]]) / 11
BRICK = data.brick()[100:196, 200:296].astype(float)
quick = settings(max_examples=15, deadline=None, derandomize=True)
shapes = st.tuples(st.sampled_from([1, 1, 4]), st.integers(2, 9), st.integers(2, 9))


def finished(steps):
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def random_graph(shape, channels=1, masked=False, patch=1, window=2):
    rng = np.random.default_rng(0)
    inside = (rng.random(shape) < 0.8) | (np.indices(shape).sum(axis=0) == 0)
    grid = Grid(shape, inside=inside if masked else None)
    guide = rng.random((channels, *shape), np.float32)
    search = patches.Search(grid, patches.radii(grid, patch), patches.radii(grid, window))
    return guide, search, finished(PatchGraph.of(guide, search, 1.0))


def with_impulses(image, share, values):
    rng = np.random.default_rng(0)
    return np.where(rng.random(image.shape) < share, rng.choice(values, image.shape), image)


@quick
@given(shapes, st.integers(1, 3), st.booleans())
def test_the_kernels_are_the_gradient_and_its_adjoint(shape, channels, masked):
    u, search, graph = random_graph(shape, channels, masked)
    rng = np.random.default_rng(1)
    gradient = graph.gradient(u)
    p, d = rng.normal(size=gradient.shape), rng.random(shape, np.float32)
    assert np.vdot(gradient, p) == pytest.approx(-np.vdot(u, graph.divergence(p)), abs=1e-4)
    squares = np.square(gradient).sum(axis=(0, 2))
    np.testing.assert_allclose(graph.squared_gradient(u).ravel(), squares, atol=1e-5)
    out = np.zeros_like(u)
    graph.add_laplacian(out, u, d)
    expected = -graph.divergence(d.reshape(-1, 1) * gradient)
    np.testing.assert_allclose(out.reshape(channels, -1), expected, atol=1e-5)
    spike, out = np.zeros_like(u), np.zeros_like(u)
    spike.flat[0] = 1
    graph.add_laplacian(out, spike, d)
    assert out.flat[0] == pytest.approx(graph.degree(d).flat[0], abs=1e-6)
    if masked:
        outside = ~search.grid.inside.ravel()
        assert not graph.weights[outside].any() and not graph.weights[outside[graph.ends]].any()


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    ("shape", "patch"),
    [((1, 60, 20), 1), ((1, 14, 15), 3), ((1, 9, 9), 0), ((14, 6, 7), 2), ((3, 30, 50), 1)],
)
def test_links_go_to_the_best_matches(shape, patch, channels, monkeypatch):
    monkeypatch.setattr(patches, "_HEATS", 10**6)
    guide, search, graph = random_graph(shape, channels, patch=patch)
    padded = np.pad(guide, [(0, 0), *((r, r) for r in search.patch)], "symmetric")
    sides = [2 * r + 1 for r in search.patch]
    every = np.lib.stride_tricks.sliding_window_view(padded, sides, axis=(1, 2, 3))
    for voxel in list(np.ndindex(shape))[:: 23 if guide[0].size < 2000 else 97]:
        distances = {}
        for shift in search.signed_shifts[:-1]:
            other = tuple(voxel + shift)
            if all(0 <= at < size for at, size in zip(other, shape, strict=True)):
                whole = np.square(every[:, *voxel] - every[:, *other]).mean()
                centre = np.square(guide[:, *voxel] - guide[:, *other]).mean()
                distances[other] = (whole + centre) / 2 + 1e-3 * (shift @ shift)
        ends, weights = graph.links(voxel)
        found = [distances[tuple(end)] for end in ends[weights > 0]]
        np.testing.assert_allclose(found, sorted(distances.values())[:LINKS], rtol=1e-3)


@pytest.mark.parametrize(
    ("shape", "patch", "every"),
    [((1, 40, 31), (0, 3, 2), (1, 3, 2)), ((7, 8, 9), (1, 1, 1), (3,) * 3)],
)
def test_a_lattice_finds_the_best_matches(shape, patch, every):
    image = np.random.default_rng(0).random((2, *shape), np.float32)
    search = patches.Search(Grid(shape), patch, patches.radii(Grid(shape), 2))
    block = patches.Block(search, tuple(slice(0, size) for size in shape))
    values, picks = block.cut(image), block.indices(every, (0, 1, 2))
    rims = [(part.start, part.start) for part in block.core]
    assert np.array_equal(values.ravel(), np.pad(image, [(0, 0), *rims], "symmetric").ravel())
    own = (
        picks.reshape(-1, 1)
        + patches.Search(search.grid, patch, patch).signed_shifts @ block.strides
    )
    jumps = search.signed_shifts[:-1] @ block.strides
    distances = np.square(values[:, own] - values[:, own + jumps[:, None, None]].swapaxes(0, 1))
    distances = distances.sum(axis=(1, 3))
    found = np.take_along_axis(distances, block.nearest_on_lattice(values, picks, every, 7), 0)
    np.testing.assert_allclose(found, np.sort(distances, axis=0)[:7], rtol=1e-4)


@pytest.mark.parametrize(
    "clean",
    [
        60.0 * nested((20, 40, 40)),
        np.stack([data.camera()[100 + z : 148 + z, 200 + z // 2 :][:, :48] for z in range(20)]),
    ],
    ids=["flat regions", "a moving photograph"],
)
def test_heats_lose_nothing_against_ranking_every_match(clean, monkeypatch):
    image = noisy(clean.astype(float), 20)
    usual = restore(image).image
    monkeypatch.setattr(patches, "_HEATS", 10**6)
    ranked = restore(image).image
    assert 0 < np.std(usual - ranked) < 1
    assert psnr(usual, clean) > psnr(ranked, clean) - 0.05


def test_patch_and_window_follow_the_spacing():
    result = restore(blobs((9, 30, 30)), spacing=(4, 1, 1), patch_distance=8, regularizer="means")
    search = notes_of(result).detail.source.search
    assert (search.patch, search.window) == ((0, 2, 2), (2, 8, 8))


def open_blur(kernel, shape):
    kernel = normalised(kernel[None])
    return blur_for(kernel, shape, [size // 2 for size in kernel.shape])


@pytest.mark.parametrize("rounding", [None, 0.05])
@pytest.mark.parametrize(("knee", "kernel"), [(None, None), (0.1, LOPSIDED)])
def test_the_solver_agrees_with_a_general_minimiser(rounding, knee, kernel):
    shape, rng = (1, 8, 9), np.random.default_rng(2)
    f, trust = rng.random((2, 1, *shape), np.float32)
    blur = None if kernel is None else open_blur(kernel, shape)
    seen = Observation(f, trust, Grid(shape), blur)
    start, _, graph = random_graph(seen.scene_grid.shape)
    basis = np.eye(start.size, dtype=np.float32).reshape(-1, *start.shape[1:])
    matrix = seen.observe(basis).reshape(start.size, -1).T.astype(float)

    def energy(u):
        r = matrix @ u - f.ravel()
        squares = np.square(graph.gradient(u[None])).sum(axis=(0, 2))
        misfit = r**2 / 2 if knee is None else special.huber(knee, r)
        cost = squares if rounding is None else np.sqrt(squares + rounding**2) - rounding
        return trust.ravel() @ misfit + 0.05 * cost.sum()

    penalty = GraphPenalty(graph, seen.scene_grid, "h1", 1.0)
    penalty.weight, penalty.rounding = 0.05, rounding
    solver = NonlocalEnergy(start, seen, penalty, L1(knee) if knee else Gaussian())
    best = optimize.minimize(energy, start.ravel().astype(float), method="BFGS", tol=1e-5)
    for _ in range(150):
        finished(solver.advance())
    assert solver.energy() == pytest.approx(energy(solver.u.ravel().astype(float)), rel=1e-4)
    assert solver.energy() == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.parametrize("trusted_channels", [1, 3])
def test_the_data_term_in_colour_and_under_a_mask(trusted_channels):
    shape, rng = (1, 8, 9), np.random.default_rng(2)
    f, trust = (rng.random((n, *shape), np.float32) for n in (3, trusted_channels))
    inside = rng.random(shape) < 0.5
    seen = Observation(f, trust, Grid(shape, inside=inside), open_blur(LOPSIDED, shape))
    scene = rng.random((3, *seen.scene_grid.shape), np.float32)
    at_once = seen.adjoint(trust * seen.observe(scene))
    np.testing.assert_allclose(seen.normal(scene, trust), at_once, atol=1e-6)
    np.testing.assert_array_equal(seen.sample(scene), seen.window(scene)[:, inside])


@pytest.mark.parametrize("regularizer", REGULARIZERS)
@pytest.mark.parametrize("more", [{}, {"psf": LOPSIDED, "noise": "impulse"}])
def test_the_energy_falls(regularizer, more):
    energy = restore(blobs(), regularizer=regularizer, tol=0, max_iter=8, **more).energy
    assert (np.diff(energy) <= 1e-5 * energy[0]).all() and energy[-1] < energy[0]


@pytest.mark.parametrize("regularizer", [*REGULARIZERS, "means"])
def test_strength_runs_from_the_input_to_smooth(regularizer):
    image = noisy(BRICK[:48, :48], 15)
    results = [restore(image, regularizer=regularizer, strength=s) for s in (0, 0.5, 1, 3)]
    np.testing.assert_allclose(results[0].image, image, atol=1e-2)
    roughness = [np.abs(np.diff(result.image)).mean() for result in results]
    assert roughness == sorted(roughness, reverse=True)
    found = {name: results[3].params[name] for name in ("weight", "sigma")}
    given_weight = restore(image, regularizer=regularizer, **found)
    np.testing.assert_allclose(given_weight.image, results[3].image, atol=1e-2)


@pytest.mark.parametrize("shape", [(60, 30), (14, 9, 10)])
def test_means_is_the_weighted_average(shape):
    image, mask = blobs(shape), np.random.default_rng(0).random(shape) < 0.9
    result = restore(image, regularizer="means", mask=mask)
    for voxel in np.argwhere(mask)[::41]:
        ends, weights = notes_of(result).detail.source.links((0,) * (3 - len(shape)) + tuple(voxel))
        ends, weights = ends[weights > 0, -len(shape) :], weights[weights > 0]
        total = image[tuple(voxel)] + weights @ image[tuple(ends.T)]
        assert result.image[tuple(voxel)] == pytest.approx(total / (1 + weights.sum()), abs=1e-2)


def test_means_refuses_to_deblur():
    with pytest.raises(ValueError, match=r"only denoises.*ms_tv"):
        restore(blobs(), regularizer="means", psf=LOPSIDED)


@quick
@given(shapes, st.integers(1, 3), st.sampled_from([(1.0, 1.0, 1.0), (3.0, 1.0, 1.0), (9.0, 1, 2)]))
def test_patch_groups_lose_nothing_without_noise(shape, channels, steps):
    image = np.random.default_rng(0).random((channels, *shape), np.float32)
    found = finished(patch_groups.denoise(image, Grid(shape, steps), 1e-7))
    np.testing.assert_allclose(found, image, atol=1e-5)


def test_the_iterated_median_removes_impulses():
    image = (with_impulses(BRICK, 0.3, [0, 255]) / 255).astype(np.float32)[None, None]
    steps = nonlocal_impulses.iterated_median(image, Grid(image.shape[1:]), None, Tally())
    found = finished(steps)
    once = ndimage.median_filter(image[0, 0], 5)
    assert psnr(255 * found[0, 0], BRICK) > psnr(255 * once, BRICK)


def test_denoising_beats_tuned_nonlocal_means():
    clean = data.camera()[90:218, 190:318].astype(float)
    image = noisy(clean, 25)
    peer = max(psnr(denoise_nl_means(image, 5, 10, h, sigma=25), clean) for h in (12, 15, 18))
    assert psnr(restore(image).image, clean) > peer + 0.3
    assert psnr(restore(image, regularizer="means").image, clean) > peer - 0.1


def test_colour_and_volumes_beat_rof():
    colour = data.astronaut()[80:144, 180:244].astype(float)
    volume = np.stack([BRICK[z : z + 32, :32] for z in range(16)])
    for clean, axis in ((colour, -1), (volume, None)):
        ours, rof = (m(noisy(clean, 20), channel_axis=axis).image for m in (restore, compute.rof))
        assert psnr(ours, clean) > psnr(rof, clean) + 1


@pytest.mark.parametrize("values", [None, [0, 255], range(256)])
def test_deblurring_beats_the_local_twin(values):
    clean = data.camera()[90:186, 190:286].astype(float)
    blurred = ndimage.convolve(clean, LOPSIDED)
    image = noisy(blurred, 5) if values is None else with_impulses(blurred, 0.3, values)
    arguments = {"psf": LOPSIDED, "noise": "gaussian" if values is None else "impulse"}
    ours, local = (m(image, **arguments).image for m in (restore, compute.deblur))
    assert psnr(ours, clean) > psnr(local, clean)


def test_only_the_latest_graph_is_kept_and_only_for_its_image():
    image = blobs()
    first = restore(image)
    graph = notes_of(first).detail.source
    assert notes_of(restore(image, init=first, regularizer="h1")).detail.source is graph
    assert notes_of(restore(image[::-1], init=first)).detail.source is not graph
    other = restore(image, init=first, sigma=20)
    (kept,) = notes_of(other).memo.values()
    assert sum(isinstance(value, PatchGraph) for _, value in kept.values()) == 1
    assert notes_of(other).detail.source is not graph


def test_impulses_that_dwarf_the_image_are_found():
    clean = 200 + 4 * BRICK[:64, :64]
    found = restore(with_impulses(clean, 0.2, [0, 65535]), noise="impulse").image
    assert psnr((found - 200) / 4, BRICK[:64, :64]) > 38


def test_unknown_surroundings_do_not_ring():
    psf = np.pad(np.linspace(0.2, 1, 8), (7, 0))[None] / 4.8
    photograph, box = data.camera().astype(float), np.s_[100:164, 200:264]
    image = noisy(ndimage.convolve(photograph, psf)[box], 2)
    ours, local = (m(image, psf=psf).image[:, :-8] for m in (restore, compute.deblur))
    assert psnr(ours, photograph[box][:, :-8]) > psnr(local, photograph[box][:, :-8])

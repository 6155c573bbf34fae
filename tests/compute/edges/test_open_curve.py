import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.mumford_shah_tools import crack_scores, half_stroke, iterate_energies, largest_rise
from napari_variational import compute
from napari_variational.compute.edges.curve_flow import CurveFlow, ZeroSet
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.membrane import Membrane
from napari_variational.samples.edge_phantoms import crack_tip
from napari_variational.samples.phantoms import noisy

CLEAN, DISTANCE = crack_tip(128)
IMAGE = noisy(CLEAN, 5)


def assert_is_the_crack(curve, distance=DISTANCE):
    near, covered, loops = crack_scores(curve, distance)
    assert near >= 0.95
    assert covered >= 0.85
    assert loops == 0


def solved(f, phi, stiffness):
    """A flow whose membranes are solved to the end, and the energy without any cut."""
    f, grid = f.astype(np.float32)[None, None], Grid((1, *f.shape))
    whole = Membrane(f, grid, stiffness)
    list(whole.relax(1e-6))
    flow = CurveFlow(f, grid, whole.u, phi[None].astype(np.float32), stiffness, 0.0)
    list(flow.fit_sides(1e-6))
    return flow, whole.energy()


@pytest.mark.parametrize("shape", [(1, 50, 50), (40, 40, 40)])
def test_length_and_curvature_of_a_ball(shape):
    radius, centre = 14, (np.array(shape) - 1) / 2
    phi = radius - np.linalg.norm(np.indices(shape) - centre[:, None, None, None], axis=0)
    _, length, curvature = ZeroSet(phi.astype(np.float32), Grid(shape)).crossings
    is_flat = shape[0] == 1
    assert length.sum() == pytest.approx(2 * np.pi * radius * (is_flat or 2 * radius), rel=0.02)
    assert np.average(curvature, weights=length) == pytest.approx((is_flat - 2) / radius, rel=0.05)


def test_the_gains_sum_to_what_the_cut_saves():
    y, x = np.indices(IMAGE.shape)
    flow, uncut = solved(IMAGE / 255, y - 0.5 * x - 31, 9.0)
    assert flow.gains().sum() == pytest.approx(uncut - flow.split.energy(), rel=1e-3)


def test_the_pull_is_the_derivative_of_the_energy():
    x = np.arange(200.0)[None].repeat(3, axis=0)
    f = np.tanh((x - 100) / 6)
    behind, here, ahead = (solved(f, at - x, 100.0)[0] for at in (89.5, 90.5, 91.5))
    saved = (behind.split.energy() - ahead.split.energy()) / 2
    assert here.pull()[0].sum() == pytest.approx(saved, rel=0.05)


def test_each_iterate_lowers_the_energy():
    energies = iterate_energies(lambda: compute.open_curve(IMAGE))
    assert largest_rise(energies) < 1e-3 and energies[-1] < energies[0]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0, 6.3), st.floats(-20, 20), st.floats(-20, 20), st.sampled_from([-5, 5]))
def test_cracks_at_any_angle_and_offset(angle, dy, dx, aside):
    clean, distance = crack_tip(128, angle, (dy, dx))
    for init in (None, half_stroke(128, angle, (dy, dx), aside)):
        result = compute.open_curve(noisy(clean, 5), init=init)
        assert_is_the_crack(result.curve, distance)
        phi, psi = result.level_sets
        beside = (phi > 0) & ndimage.binary_dilation(phi < 0)
        assert np.array_equal(result.curve, beside & (psi > 0))


def along_and_across(curve):
    """The voxels' distance from the tip along the crack, and from the crack's line."""
    y, x = np.nonzero(curve) - np.full((2, 1), 63.5)
    at = (x + 1j * y) * np.exp(-0.5j)
    return at.real, np.abs(at.imag)


def test_from_a_wrong_start_phi_moves_onto_the_edge():
    stroke = half_stroke(128, 0.5, (0, 0), 8)
    steps = list(compute.open_curve.steps(IMAGE, init=stroke))
    away = [along_and_across(curve)[1].mean() for curve in (stroke, *(s.curve for s in steps))]
    assert away[1] > 6
    assert away[-1] < 1
    assert np.abs(np.diff(away)).max() < away[0] / 3
    assert_is_the_crack(steps[-1].curve)


@pytest.mark.parametrize(("at", "start"), [(0.45, 30), (-0.3, -20)], ids=["grows", "shrinks"])
def test_psi_moves_an_end_to_the_crack_tip(at, start):
    steps = list(compute.open_curve.steps(IMAGE, init=half_stroke(128, 0.5, (0, 0), 0, at)))
    end = np.array([along_and_across(step.curve)[0].min() for step in steps])
    assert end[0] == pytest.approx(start, abs=4)
    assert abs(end[-1]) < 3
    assert np.abs(np.diff(end)).max() < abs(start) / 3
    assert steps[-1].converged
    assert_is_the_crack(steps[-1].curve)


def test_a_gap_opens_where_a_stroke_bridges_two_edges():
    y, x = np.indices((64, 128))
    image = noisy(np.sign(y - 31.5) * 30 * np.clip((abs(x - 64) - 15) / 15, 0, 1), 3)
    columns = compute.open_curve(image, init=y == 33).curve.any(axis=0)
    assert columns[:35].all()
    assert columns[-35:].all()
    assert not columns[52:76].any()


@pytest.mark.parametrize("kind", ["too long", "thick", "dot", "edge map"])
def test_other_starts(kind):
    stroke = half_stroke(128, 0.5, (0, 0), 3)
    init = {
        "too long": lambda: stroke | half_stroke(128, 0.5, (0, 0), 3, -0.25),
        "thick": lambda: ndimage.binary_dilation(stroke, iterations=5),
        "dot": lambda: stroke & (np.arange(128) == 100),
        "edge map": lambda: compute.ambrosio_tortorelli(IMAGE),
    }[kind]()
    assert_is_the_crack(compute.open_curve(IMAGE, init=init).curve)


def test_a_stroke_picks_its_own_edge_and_follows_its_bends():
    y, x = np.indices((96, 128))
    wave = 60 + 14 * np.sin(x / 12)
    image = noisy(60.0 * (y > wave) + 200 * (y < 12), 5)
    stroke = (y == 77) & (abs(x - 19) < 6)
    assert compute.open_curve(image).curve[:20].any()
    distance = ndimage.distance_transform_edt(abs(y - wave) > 0.6)
    assert_is_the_crack(compute.open_curve(image, init=stroke).curve, distance)


def test_a_higher_weight_gives_a_shorter_curve_and_the_slider_is_reversible():
    first = compute.open_curve(IMAGE, init=half_stroke(128, 0.5, (0, 0)))
    strong = compute.open_curve(IMAGE, strength=8, init=first)
    assert 0 < strong.curve.sum() < 0.8 * first.curve.sum()
    assert np.array_equal(compute.open_curve(IMAGE, init=strong).curve, first.curve)
    assert_is_the_crack(compute.open_curve(IMAGE, init=first).curve)


def test_the_curve_lowers_the_energy_and_noise_has_none():
    none = compute.open_curve(IMAGE, strength=1e6)
    assert not none.curve.any()
    assert compute.open_curve(IMAGE).energy[-1] < 0.5 * none.energy[-1]
    assert not compute.open_curve(IMAGE - CLEAN).curve.any()


@pytest.mark.parametrize("drawn", [False, True])
def test_open_surface(drawn):
    clean, distance = crack_tip(80)
    stroke = np.zeros((12, 80, 80), bool)
    stroke[6] = half_stroke(80, 0.5, (0, 0))
    volume = noisy(np.broadcast_to(clean, stroke.shape), 5)
    for curve in compute.open_curve(
        volume, init=stroke if drawn else None, spacing=(2, 1, 1)
    ).curve:
        assert_is_the_crack(curve, distance)


def test_an_edge_in_colour_alone():
    image = noisy(np.stack([CLEAN, 255 - CLEAN], axis=-1), 5)
    for init in (None, half_stroke(128, 0.5, (0, 0))):
        assert_is_the_crack(compute.open_curve(image, channel_axis=-1, init=init).curve)


def test_a_stroke_across_a_mask():
    mask = np.ones(IMAGE.shape, bool)
    mask[:, 110:] = False
    curve = compute.open_curve(IMAGE, mask=mask, init=half_stroke(128, 0.5, (0, 0), at=0.5)).curve
    assert not curve[~mask].any()
    assert_is_the_crack(curve[:, :110], DISTANCE[:, :110])


def test_starts_that_say_nothing_are_refused():
    with pytest.raises(ValueError, match="no stroke"):
        compute.open_curve(IMAGE, init=np.zeros(IMAGE.shape))
    with pytest.raises(ValueError, match="without a curve or an edge map"):
        compute.open_curve(IMAGE, init=compute.rof(IMAGE, weight=1))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["strength", "sigma"])
@pytest.mark.parametrize("value", [0, 1e30])
def test_extreme_arguments(name, value):
    assert np.isfinite(compute.open_curve(IMAGE, max_iter=3, **{name: value}).image).all()

from types import SimpleNamespace

import numpy as np
import pytest
from cases import dice
from clicks import choose, drag, press
from discs import DISCS, LEFT, RIGHT
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from qtpy.QtCore import QPointF
from skimage import measure

from napari_variational.widgets.contours import history
from napari_variational.widgets.contours.fairing import faired
from napari_variational.widgets.contours.zero_set import ZeroSet, segments
from napari_variational.widgets.corrections import start_choice


def ends(layer):
    """Of each segment that is drawn, in the layer's indices."""
    return np.concatenate([layer.data[:, 0], layer.data.sum(axis=1)])


def as_set(pieces):
    return {frozenset(map(tuple, piece)) for piece in np.round(pieces, 4).tolist()}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.tuples(*[st.integers(2, 11)] * 3), st.integers(0, 2))
def test_a_stored_zero_set_has_the_crossings_that_scikit_image_finds(seed, shape, normal):
    phi = np.random.default_rng(seed).normal(size=shape).astype(np.float32)
    at = [size // 2 if axis == normal else None for axis, size in enumerate(shape)]
    plane = phi.take(at[normal], normal)
    found = segments(ZeroSet.of(phi).plane(at))
    paths = measure.find_contours(plane.astype(float), 0)
    assert len(found) == sum(len(path) - 1 for path in paths)
    points = np.concatenate([np.empty((0, 2)), *paths])
    assert as_set(found.reshape(-1, 1, 2)) == as_set(points[:, None])


def test_a_saddle_joins_the_corners_that_outweigh_the_others():
    cut_off_negatives = {frozenset({(0, 0.75), (0.25, 1)}), frozenset({(0.75, 0), (1, 0.25)})}
    saddle = np.array([[3.0, -1], [-1, 3]])
    assert as_set(segments(saddle)) == as_set(segments(-saddle)) == cut_off_negatives


def test_fairing_takes_out_the_staircase_and_keeps_voxels_on_their_side():
    centre = np.array([40.3, 44.6])
    disc = np.hypot(*(np.mgrid[:80, :90] - centre[:, None, None])) < 30
    rough = segments(disc - 0.5)
    before, after = (np.abs(np.hypot(*(it - centre).T) - 30) for it in (rough, faired(rough)))
    assert after.mean() < 0.1 < 0.15 < before.mean()

    rough = segments(np.random.default_rng(0).normal(size=(30, 30)))
    freedom = np.abs(rough - np.rint(rough)).max(axis=-1)
    assert (np.linalg.norm(faired(rough) - rough, axis=-1) <= freedom + 1e-5).all()
    assert len(as_set(faired(rough).reshape(-1, 1, 2))) < len(rough) + 120  # the ends still meet


@pytest.mark.parametrize(("size", "most"), [(1, history.MOST_MOMENTS), (10 << 20, 12)])
def test_a_history_is_thinned_evenly_within_its_budget(size, most):
    kept = history.History()
    for iteration in range(1000):
        moments = kept.add(history.Moment(iteration, SimpleNamespace(nbytes=size)))
        assert len(moments) <= most
    iterations = [moment.iteration for moment in moments]
    assert (iterations[0], iterations[-1]) == (0, 999) and len(iterations) >= most // 2
    assert len(set(np.diff(iterations[:-1]))) == 1


def test_a_disc_is_outlined_within_a_fifth_of_a_voxel(viewer, open_panel, settle):
    centre, fine = np.array([40.3, 44.6]), (np.mgrid[:640, :720] + 0.5) / 8 - 0.5
    disc = np.hypot(*(fine - centre[:, None, None])) < 30
    viewer.add_image(disc.reshape(80, 8, 90, 8).mean((1, 3)))
    panel = open_panel("chan_vese")
    for method in ("level_set", "convex"):
        panel.controls["method"].value = method
        panel.run()
        settle(panel)
        radii = np.hypot(*(ends(panel.layers.get("contours")) - centre).T)
        assert len(radii) > 400 and np.abs(radii - 30).max() < 0.2


def test_each_level_set_has_its_colour_in_whichever_plane_is_shown(viewer, open_panel, settle):
    centre = np.array([11, 13, 15])
    radius = np.linalg.norm(np.indices((24, 28, 30)).T - centre, axis=-1).T
    volume = np.clip(5.5 - radius, 0, 1) + np.clip(10.5 - radius, 0, 1)
    viewer.add_image(volume, translate=(5, 0, -3))
    panel = open_panel("multilayer")
    panel.run()
    labels, layer = settle(panel), panel.layers.get("contours")
    viewer.window.remove_dock_widget(panel)  # they follow the view without it
    viewer.dims.point = labels.data_to_world(centre + 2)
    for order in ((0, 1, 2), (1, 0, 2), (2, 1, 0)):
        viewer.dims.order = order
        assert set(ends(layer)[:, order[0]]) == {centre[order[0]] + 2}
        radii = np.linalg.norm(layer.data[:, 0] - centre, axis=1)
        for label, expected in ((2, 10), (3, 5)):
            own = np.isclose(layer.edge_color, labels.get_color(label)).all(axis=1)
            assert own.sum() > 20 and np.abs(radii[own] - expected).max() < 0.5


def test_a_run_from_a_chosen_start_is_scrubbed_played_and_filmed(
    viewer, open_panel, settle, qtbot, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    viewer.add_image(DISCS)
    panel = open_panel("chan_vese")
    for start in (start_choice.CIRCLES, start_choice.BOX):
        choose(panel.start.widget, start)
        panel.run()
        assert dice(settle(panel).data == 1, LEFT | RIGHT) > 0.97
        assert panel.shown.result.params["method"] == "level_set"
    labels, layer, scrubber = settle(panel), panel.layers.get("contours"), panel.contours.scrubber
    settled, plot = layer.data.copy(), panel.bar.plot

    scrubber.slider.value = 0
    corners = [ends(layer).min(axis=0), ends(layer).max(axis=0)]
    np.testing.assert_allclose(corners, [(5.5, 8.5), (57.5, 86.5)], atol=0.3)
    assert not labels.visible
    drag(
        plot.viewport(), QPointF(plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(2, 0))))
    )
    assert scrubber.past.iteration == plot.marker.value() == 2

    scrubber.slider.value = scrubber.slider.max - 2
    press(panel, "Play")
    qtbot.waitUntil(lambda: scrubber.past is None)
    assert np.array_equal(layer.data, settled) and labels.visible

    press(panel, "Movie…", "run")
    settle(panel)
    with Image.open("run.gif") as movie:
        assert movie.n_frames == len(panel.shown.history) > 3 and movie.size == (720, 480)

    panel.start.widget.value = start_choice.DRAWN
    viewer.layers.selection.active.add_ellipses([[32, 24], [6, 6]])
    panel.run()
    assert dice(settle(panel).data == 1, LEFT) > 0.97
    choose(panel.start.widget, start_choice.AUTOMATIC)
    assert panel.job().arguments["method"] == "convex" and not panel.job().companions

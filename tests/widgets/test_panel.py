import dask.array as da
import numpy as np
import pytest
from cases import EVERY_MODEL, blobs, dice
from discs import DISCS, LEFT, RIGHT
from qtpy.QtCore import Qt
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from napari_variational import compute, widgets
from napari_variational.samples.phantoms import noisy
from napari_variational.widgets.running import request, worker
from napari_variational.widgets.sources.region import SLICE, VISIBLE


def start_endless(panel, qtbot):
    panel.set_arguments({"tol": 0, "max_iter": 10**8})
    panel.run()
    qtbot.waitUntil(lambda: panel.shown is not None, timeout=120_000)


def copied_output(panel, viewer):
    panel.recipes.copy()
    scope = {"viewer": viewer}
    exec(QApplication.clipboard().text(), scope)
    return scope["output"]


@pytest.mark.parametrize("case", EVERY_MODEL)
def test_every_panel_gives_what_python_gives(case, viewer, open_panel, settle, tmp_path):
    image = case.image()
    place = {"scale": (2,) * image.ndim, "translate": (5,) * image.ndim, "units": "um"}
    source = viewer.add_image(image, name='<b>it\'s</b> "x"\n', **place)
    panel, keywords = open_panel(case.name), case.keywords(image.shape)
    panel.set_arguments(keywords)
    if "seeds" in keywords:
        panel.controls["seeds"].value = viewer.add_labels(keywords["seeds"], **place)
    for box in panel.output_boxes.values():
        box.value = True
    panel.bar.run.native.click()
    layer = settle(panel)
    expected = case.model(image, spacing=source.scale, **keywords)
    main = next(iter(case.declared.outputs))
    assert np.array_equal(layer.data, panel.presented(main, case.main(expected)))
    assert len(viewer.layers) > len(case.declared.outputs)
    for attribute in ("scale", "translate", "units", "axis_labels"):
        assert np.array_equal(getattr(layer, attribute), getattr(source, attribute))
    assert layer.metadata["params"].keys() == expected.params.keys()
    assert np.array_equal(panel.bar.plot.curve.yData, expected.energy)
    assert panel.bar.progress.value() == 100
    assert all(control.widget.tooltip for control in panel.controls.values())
    assert np.array_equal(copied_output(panel, viewer), layer.data)

    panel.controls["max_iter"].value = 77
    saved = panel.arguments()
    panel.recipes.save(tmp_path / "r.toml")
    panel.set_arguments({})
    panel.recipes.load(tmp_path / "r.toml")
    np.testing.assert_equal(panel.arguments(), saved)


def test_dragging_leaves_one_worker_one_layer_and_the_last_result(
    viewer, open_panel, settle, qtbot, monkeypatch
):
    running, most = set(), []
    work = worker._Solve.work

    def counted(solve):
        running.add(solve)
        most.append(len(running))
        yield from work(solve)
        running.remove(solve)

    monkeypatch.setattr(worker._Solve, "work", counted)
    viewer.add_image(DISCS)
    panel = open_panel("rof")
    panel.bar.live.value = True
    first = settle(panel)
    for position in range(-50, 50):
        panel.controls["strength"].slider.value = position
        qtbot.wait(1)
    assert settle(panel) is first
    assert len(viewer.layers) == 2 and max(most) == 1 and len(most) > 2
    expected = compute.rof(DISCS, strength=panel.controls["strength"].value)
    assert first.metadata["params"] == expected.params | {"spacing": (1, 1)}
    assert expected.params["strength"] == 3.09
    np.testing.assert_allclose(first.data, expected.image, atol=0.02)
    assert (
        f"{expected.params['weight']:.4g}"
        in panel.controls["weight"].widget.native.placeholderText()
    )


def test_a_panel_follows_the_result_of_another(viewer, open_panel, settle):
    viewer.add_image(DISCS)
    first = open_panel("rof")
    first.run()
    denoised, second = settle(first), open_panel("rof")
    second.bar.live.value = True
    before = settle(second).data
    first.controls["strength"].value = 4
    first.run()
    settle(first)
    assert second.source.value is denoised and np.abs(settle(second).data - before).max() > 0.05


def test_a_deconvolved_image_is_not_shown_burnt_out(viewer, open_panel, settle):
    dots = np.zeros((48, 48))
    dots[8::16, 8::16] = 1000
    source = viewer.add_image(noisy(ndimage.gaussian_filter(dots, 2), 0.1))
    panel = open_panel("deblur")
    panel.set_arguments({"psf": "gaussian:2"})
    panel.run()
    assert settle(panel).contrast_limits[1] > 1.5 * source.contrast_limits[1]


def test_pause_resume_and_stop(viewer, open_panel, qtbot):
    viewer.add_image(DISCS)
    panel = open_panel("rof")
    start_endless(panel, qtbot)
    panel.bar.pause.native.click()
    qtbot.wait(300)
    held = panel.shown
    qtbot.wait(200)
    assert panel.shown is held
    panel.bar.pause.native.click()
    qtbot.waitUntil(lambda: panel.shown.result.iterations > held.result.iterations)
    panel.bar.stop.native.click()
    held = panel.shown
    qtbot.waitUntil(lambda: panel.runner.idle)
    assert panel.shown is held and panel.bar.status.text() == "Stopped."
    assert not panel.bar.stop.enabled


@pytest.mark.parametrize("what", ["source", "result", "panel"])
def test_removal_in_mid_run_is_harmless(what, viewer, open_panel, qtbot):
    viewer.add_image(DISCS)
    panel = open_panel("chan_vese")
    panel.bar.live.value = True
    start_endless(panel, qtbot)
    if what == "panel":
        viewer.window.remove_dock_widget(panel)
    else:
        viewer.layers.pop(what == "result")
    names = [layer.name for layer in viewer.layers]
    qtbot.waitUntil(lambda: panel.runner.idle, timeout=60_000)
    assert [layer.name for layer in viewer.layers] == names
    if what == "panel":
        viewer.layers[0].data = DISCS + 1
        viewer.add_image(DISCS, name="later")
        assert panel.runner.idle and len(panel.source.widget.choices) == 1


def test_panels_run_at_once(viewer, open_panel, settle, qtbot):
    viewer.add_image(DISCS)
    first, second, third = open_panel("rof"), open_panel("multilayer"), open_panel("chan_vese")
    start_endless(first, qtbot)
    start_endless(second, qtbot)
    third.run()
    assert np.array_equal(settle(third).data, compute.chan_vese(DISCS).foreground)
    assert first.runner.busy and second.runner.busy


def test_errors_appear_in_the_panel_which_stays_usable(
    viewer, open_panel, settle, qtbot, monkeypatch
):
    panel = open_panel("rof")
    panel.run()
    assert "Open an image" in panel.bar.status.text()
    viewer.add_image(DISCS)
    panel.controls["weight"].widget.value = "<i>much</i>"
    panel.run()
    assert "<i>much</i>" in panel.bar.status.text()
    assert panel.bar.status.textFormat() == Qt.TextFormat.PlainText
    panel.controls["weight"].value = None

    def broken(*_):
        raise RuntimeError("in the worker")

    with monkeypatch.context() as patch:
        patch.setattr(request.Frames, "collect", broken)
        panel.run()
        qtbot.waitUntil(lambda: panel.runner.idle, timeout=120_000)
    assert panel.bar.status.text() == "RuntimeError: in the worker"
    panel.run()
    assert settle(panel).data.shape == DISCS.shape


def test_two_phases_are_a_mask_with_a_switch(viewer, open_panel, settle):
    viewer.add_image(-DISCS)
    panel = open_panel("chan_vese")
    panel.run()
    layer = settle(panel)
    assert np.unique(layer.data).tolist() == [0, 1]
    panel.dark_objects.value = True
    assert dice(layer.data == 1, LEFT | RIGHT) > 0.98


@pytest.mark.parametrize("drawn", ["labels", "ellipse", "path"])
def test_a_drawing_picks_one_object_and_edits_are_followed(drawn, viewer, open_panel, settle):
    viewer.add_image(DISCS, scale=(2, 2), translate=(10, 0))
    box = np.array([[24, 16], [24, 32], [40, 32], [40, 16]]) * 2 + (10, 0)
    if drawn == "labels":
        start = viewer.add_labels(np.zeros(DISCS.shape, int), scale=(2, 2), translate=(10, 0))
        start.paint((32, 24), 1)
    else:
        start = viewer.add_shapes([box], shape_type=drawn)
    panel = open_panel("chan_vese")
    panel.controls["method"].value, panel.controls["init"].value = "level_set", start
    panel.bar.live.value = True
    assert dice(settle(panel).data == 1, LEFT) > 0.97
    assert viewer.layers.selection.active is start
    if drawn == "labels":
        start.paint((32, 70), 1)
    else:
        start.add(box + np.array([0, 92]), shape_type=drawn)
    assert dice(settle(panel).data == 1, LEFT | RIGHT) > 0.97
    assert np.mean(copied_output(panel, viewer) == settle(panel).data) > 0.999


def test_slice_scope_follows_the_view_and_keeps_the_affine(viewer, open_panel, settle, qtbot):
    volume, affine = blobs((9, 30, 32)), np.diag([1, 2, 2, 1.0])
    source = viewer.add_image(volume, scale=(3, 1, 1), translate=(6, 0, 1), affine=affine)
    panel = open_panel("rof")
    panel.scope.value, panel.bar.live.value = SLICE, True
    layer = settle(panel)
    np.testing.assert_allclose(layer.data[0], compute.rof(volume[4]).image, atol=1e-3)
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_point(1, 2 * 20)
    qtbot.waitUntil(lambda: layer.data.shape == (9, 1, 32), timeout=60_000)
    assert settle(panel) is layer
    assert np.array_equal(layer.data[:, 0], compute.rof(volume[:, 20], spacing=(3, 2)).image)
    assert layer.data_to_world((1, 0, 3)) == source.data_to_world((1, 20, 3))
    assert np.array_equal(copied_output(panel, viewer), layer.data)


def test_visible_region_of_a_lazy_pyramid(viewer, open_panel, settle):
    image = blobs((128, 128))
    source = viewer.add_image([da.from_array(image), da.from_array(image[::2, ::2])])
    panel = open_panel("rof")
    panel.run()
    assert np.array_equal(settle(panel).data, compute.rof(image).image)
    panel.scope.value = VISIBLE
    source.data_level, source.corner_pixels = 1, np.array([[24, 32], [31, 39]])
    panel.run()
    layer = settle(panel)
    np.testing.assert_allclose(layer.data, compute.rof(image[16:96:2, 32:112:2]).image, atol=1e-3)
    assert (layer.scale.tolist(), layer.translate.tolist()) == ([2, 2], [16, 32])


def test_time_points_are_solved_one_by_one_and_channels_together(viewer, open_panel, settle):
    series = np.stack([DISCS, 5 * DISCS[::-1]])
    viewer.add_image(series, axis_labels=("time", "y", "x"))
    panel = open_panel("rof")
    panel.run()
    assert np.array_equal(settle(panel).data, [compute.rof(frame).image for frame in series])
    panel.axes.value = "cyx"
    panel.run()
    assert np.array_equal(settle(panel).data, compute.rof(series, channel_axis=0).image)
    panel.axes.value = "yx"
    panel.run()
    assert "3 different letters" in panel.bar.status.text()


def test_rgba(viewer, open_panel, settle):
    rgba = np.stack([blobs(), blobs()[::-1], 255 - blobs(), blobs()], -1).astype(np.uint8)
    viewer.add_image(rgba, rgb=True)
    denoise, segment = open_panel("rof"), open_panel("chan_vese")
    denoise.run()
    segment.run()
    layer = settle(denoise)
    assert layer.rgb and np.array_equal(layer.data[..., 3], rgba[..., 3])
    assert np.array_equal(layer.data[..., :3], compute.rof(rgba[..., :3], channel_axis=-1).image)
    assert np.array_equal(copied_output(denoise, viewer), layer.data[..., :3])
    assert settle(segment).data.shape == rgba.shape[:2]


def test_a_layer_is_removed_in_the_canvas_own_opengl_context(make_napari_viewer, qtbot):
    viewer, current = make_napari_viewer(show=True), []
    viewer.window.remove_dock_widget(viewer.window.add_dock_widget(widgets.rof(viewer)))
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.waitUntil(canvas.isValid)
    layer = viewer.add_image(blobs())
    viewer.layers.events.removing.connect(
        lambda _: current.append(QOpenGLContext.currentContext()), position="last"
    )
    canvas.doneCurrent()
    viewer.layers.remove(layer)
    assert current == [canvas.context()]


def test_the_plot_goes_with_its_image(viewer, open_panel, settle):
    source = viewer.add_image(DISCS)
    panel = open_panel("rof")
    panel.run()
    settle(panel)
    assert len(panel.bar.plot.curve.yData)
    viewer.layers.remove(source)
    assert panel.bar.plot.curve.getData()[1] is None and panel.bar.progress.value() == 0


def test_an_empty_panel_says_what_to_press_once_it_has_an_image(viewer, open_panel):
    panel = open_panel("rof")
    assert panel.bar.status.text() == f"{panel.model.summary}\nOpen an image."
    viewer.add_image(blobs())
    assert "Press Run" in panel.bar.status.text()

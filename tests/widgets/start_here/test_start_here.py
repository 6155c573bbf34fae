import numpy as np
import pytest
from cases import blobs
from npe2 import PluginManifest
from qtpy.QtCore import Qt

from napari_variational import compute
from napari_variational.compute.core import catalogue
from napari_variational.widgets.start_here.crop import Crop
from napari_variational.widgets.start_here.goals import GOALS

PLUGIN = "napari-variational"


@pytest.fixture
def viewer(make_napari_viewer, npe2pm):
    npe2pm.register(PluginManifest.from_distribution(PLUGIN))
    return make_napari_viewer(show=True)


@pytest.fixture
def start(viewer, qtbot):
    _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Start here")
    qtbot.waitUntil(panel.isVisible)
    yield panel
    panel.close()
    qtbot.waitUntil(lambda: panel.idle, timeout=120_000)


def previews(start, qtbot):
    qtbot.waitUntil(lambda: start.idle, timeout=120_000)
    return {name: card.pixels for name, card in start.cards.items()}


def test_previews_show_the_models_on_the_users_image_and_a_click_goes_on(
    viewer, start, qtbot, settle
):
    assert "Open an image" in start.advice.text()
    image = blobs((128, 128))
    layer = viewer.add_image(image, name="<b>mine")
    layer.contrast_limits = (0, 255)
    shown = previews(start, qtbot)
    wanted = np.clip(compute.rof(image).image, 0, 255)
    assert np.abs(shown["rof"][..., 0] - wanted).max() < 2
    assert np.abs(start.original.pixels[..., 0] - np.clip(image, 0, 255)).max() < 2
    qtbot.mouseClick(start.cards["rof"], Qt.MouseButton.LeftButton)
    _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, "ROF denoising")
    assert panel.source.value is layer
    np.testing.assert_allclose(settle(panel).data, compute.rof(image).image, atol=1e-3)


def test_every_goal_previews_all_its_models(viewer, start, qtbot):
    viewer.add_image(np.pad(blobs((40, 48)), 4), scale=(2, 2))
    for goal in GOALS:
        qtbot.mouseClick(start.buttons[goal.name], Qt.MouseButton.LeftButton)
        for name, pixels in previews(start, qtbot).items():
            assert pixels is not None, start.cards[name].toolTip()
            assert pixels.shape == start.original.pixels.shape
            assert (pixels != start.original.pixels).any(), name


def test_a_model_that_refuses_says_why_and_the_others_go_on(viewer, start, qtbot):
    viewer.add_image(blobs())
    start.buttons["Tissues"].click()
    shown = previews(start, qtbot)
    assert shown["brain_tissue"] is None and shown["multilayer"] is not None
    assert "shows no head" in start.cards["brain_tissue"].toolTip()


def test_the_crop_is_around_the_middle_of_the_view_in_the_plane_shown(viewer):
    data = np.random.default_rng(0).random((3, 200, 300, 400), np.float32)
    layer = viewer.add_image(data, scale=(1, 2, 1, 1))
    viewer.dims.order = (0, 2, 3, 1)
    viewer.dims.point = (2, 0, 17, 0)
    viewer.scene.camera.center = (0, 390, 200)
    crop = Crop.of(layer, viewer, 64)
    np.testing.assert_array_equal(
        crop.on_screen(crop.region.picture()), data[2, 68:132, 17, -64:].T
    )
    assert crop.aspect == 0.5


def test_the_menus_hold_every_model_under_its_job():
    menus = PluginManifest.from_distribution(PLUGIN).contributions.menus
    jobs = [item.submenu for items in menus.values() for item in items if hasattr(item, "submenu")]
    listed = [item.command.split(".")[1] for job in jobs for item in menus[job]]
    assert sorted(listed) == sorted([*catalogue.names(), "measure"])

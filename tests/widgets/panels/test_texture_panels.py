import numpy as np
import pytest

from napari_variational import compute
from napari_variational.samples.phantoms import noisy
from napari_variational.samples.textured_phantoms import beside_flat, stripes

CLEAN, TEXTURED = beside_flat(120 + 40 * stripes((48, 96), period=5))
IMAGE = noisy(CLEAN, 10)


def test_the_map_is_a_live_tint(viewer, open_panel, settle):
    viewer.add_image(IMAGE)
    panel = open_panel("texture_map")
    panel.bar.live.value = True
    layer = settle(panel)
    assert list(layer.colormap.colors[:, 3]) == [0, 1]
    before, layer.opacity = layer.data.mean(), 0.2
    panel.controls["strength"].value = 4
    assert settle(panel) is layer
    assert layer.data.mean() < before
    assert layer.opacity == 0.2


@pytest.mark.parametrize("rgb", [False, True])
def test_a_painted_map_starts_from_the_detected_one_and_steers(viewer, open_panel, settle, rgb):
    image = noisy(np.dstack([CLEAN] * 3), 10) if rgb else IMAGE
    viewer.add_image(image, rgb=rgb, scale=(2, 2), translate=(7, 9))
    panel = open_panel("texture_denoise")
    for box in panel.output_boxes.values():
        box.value = True
    panel.bar.live.value = True
    settle(panel)
    panel.paint.native.click()
    settle(panel)
    painted = panel.controls["texture"].value
    assert viewer.layers.selection.active is painted and painted.mode == "paint"
    assert np.mean(painted.data == TEXTURED) > 0.9
    assert not panel.controls["detector"].widget.enabled
    painted.paint((20, 15), 1)
    restored = settle(panel).data
    expected = compute.texture_denoise(
        image, texture=painted.data, channel_axis=-1 if rgb else None
    )
    assert painted.data[20, 15]
    np.testing.assert_allclose(restored, expected.image, atol=2)
    np.testing.assert_allclose(panel.layers.get("removed").data, image - restored)


def test_painting_without_an_image_says_so(open_panel):
    panel = open_panel("texture_denoise")
    panel.paint.native.click()
    assert "Open an image" in panel.bar.status.text()


def test_the_texture_layer_is_centred_on_zero(viewer, open_panel, settle):
    viewer.add_image(IMAGE)
    panel = open_panel("decompose")
    panel.run()
    settle(panel)
    layer = panel.layers.get("texture")
    low, high = layer.contrast_limits
    assert low == -high < -30
    cold, neutral, warm = layer.colormap.map(np.array([0, 0.5, 1]))
    assert cold[2] > cold[0] and warm[0] > warm[2] and np.ptp(neutral[:3]) < 0.02

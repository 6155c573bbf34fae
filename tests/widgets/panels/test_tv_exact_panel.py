import numpy as np
from cases import blobs

from napari_variational import compute


def test_level_lines_follow_their_controls_without_a_new_solve(viewer, open_panel, settle):
    image = blobs(phases=3)
    image[0, 0] = np.nan
    source = viewer.add_image(image, contrast_limits=(30, 210), scale=(2, 2), translate=(3, 4))
    panel = open_panel("tv_exact")
    panel.run()
    restored = np.nan_to_num(settle(panel).data)
    shown = panel.shown
    assert len(viewer.layers) == 2 and not panel.line_count.enabled

    panel.level_lines.value = True
    lines = panel.layers.get("level lines")
    panel.line_count.value = 2
    assert np.array_equal(lines.data, np.digitize(restored, [90, 150]))
    assert lines.contour == 1 and viewer.layers[-1] is lines
    assert np.array_equal(lines.translate, source.translate)
    assert panel.shown is shown and panel.idle

    panel.level_lines.value = False
    assert len(viewer.layers) == 2


def test_colour_image_and_a_second_run(viewer, open_panel, settle):
    image = np.stack([blobs(), blobs()[::-1], blobs()], axis=-1).astype(np.uint8)
    viewer.add_image(image, rgb=True)
    panel = open_panel("tv_exact")
    panel.level_lines.value = True
    for strength in (1, 3):
        panel.controls["strength"].value = strength
        panel.run()
        expected = compute.tv_exact(image, channel_axis=-1, strength=strength).image
        assert np.array_equal(settle(panel).data, expected)
    assert panel.layers.get("level lines").data.shape == image.shape[:2]
    assert len(viewer.layers) == 3

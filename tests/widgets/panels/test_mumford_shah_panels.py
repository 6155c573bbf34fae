import numpy as np
import pytest

from benchmarks.mumford_shah_tools import crack_scores
from napari_variational import compute
from napari_variational.samples.edge_phantoms import crack_tip, lit_shapes
from napari_variational.samples.phantoms import noisy


def test_contrast_slider_and_thin_edges(viewer, open_panel, settle):
    image = 1e-4 * noisy(lit_shapes(64)[0], 10)
    viewer.add_image(image)
    panel = open_panel("ambrosio_tortorelli")
    panel.bar.live.value = True
    settle(panel)
    panel.output_boxes["thin_edges"].value = True
    settle(panel)
    thin = compute.ambrosio_tortorelli(image).thin_edges
    assert np.mean(panel.layers.get("thin_edges").data != thin) < 0.002 < thin.mean()

    automatic, slider = (
        panel.shown.result.params["edge_contrast"],
        panel.controls["edge_contrast"].slider,
    )
    span = slider.range
    slider.value = slider.max
    settle(panel)
    assert panel.shown.result.params["edge_contrast"] == pytest.approx(10 * automatic, rel=0.03)
    assert slider.range == span
    assert not panel.layers.get("thin_edges").data.any()


def test_drawing_a_stroke_and_showing_the_zero_sets(viewer, open_panel, settle):
    clean, distance = crack_tip(96, 0)
    clean[:10] += 150  # an edge that the stroke does not ask for
    viewer.add_image(noisy(clean, 5), scale=(2, 2), translate=(7, 7))
    panel = open_panel("open_curve")
    panel.bar.live.value = True
    panel.draw.native.click()
    assert settle(panel).data[:15].any()

    viewer.layers["stroke"].add_paths([[[52, 60], [52, 85]]])
    near, covered, _ = crack_scores(settle(panel).data > 0, distance)
    assert near > 0.9
    assert covered > 0.85

    contours = panel.layers.get("contours")
    alone = len(contours.data)
    assert distance[tuple(np.rint(contours.data[:, 0]).astype(int).T)].mean() < 1.5
    panel.output_boxes["level_sets"].value = True
    settle(panel)
    assert len(np.unique(contours.edge_color, axis=0)) == 3 and len(contours.data) > 2 * alone
    panel.output_boxes["level_sets"].value = False
    assert len(np.unique(contours.edge_color, axis=0)) == 1

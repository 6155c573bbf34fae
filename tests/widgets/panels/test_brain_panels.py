import numpy as np
from cases import dice

from napari_variational.samples import head_phantom, phantoms


def test_a_stroke_corrects_the_mask(viewer, open_panel, settle, qtbot):
    head = head_phantom.head(3.0)
    viewer.add_image(head.scan(), scale=[3.0] * 3)
    panel = open_panel("brain_mask")
    panel.run()
    layer = settle(panel)
    assert panel.shown.outlines is not None and dice(layer.data > 0, head.labels > 0) > 0.95
    panel.brush.phase.value = 1
    brush, at = panel.controls["seeds"].value, (20, 38, 48)
    assert layer.data[at] and (brush.mode, brush.selected_label) == ("paint", 1)
    brush.paint(at, brush.selected_label)
    qtbot.waitUntil(lambda: not layer.data[at], timeout=60_000)


def test_fractions_are_layers_named_after_their_tissues(viewer, open_panel, settle):
    tissues = np.pad(phantoms.nested((40, 44)) - 1, 2)
    viewer.add_image(np.abs(phantoms.noisy(50.0 * tissues, 3)) * (tissues > 0), name="scan")
    panel = open_panel("brain_tissue")
    panel.output_boxes["fractions"].value = True
    panel.run()
    settle(panel)
    grey = viewer.layers["Grey matter fraction of scan"]
    assert grey.contrast_limits == [0, 1] and grey.data[tissues == 2].mean() > 0.9
    panel.output_boxes["fractions"].value = False
    assert not [layer for layer in viewer.layers if "fraction" in layer.name]

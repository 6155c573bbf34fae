import numpy as np
from napari.layers import Surface

from napari_variational.samples import phantoms


def scan(shape):
    tissues = np.pad(phantoms.nested(shape) - 1, 2)
    return np.abs(phantoms.noisy(50.0 * tissues, 16)) * (tissues > 0)


def test_nothing_of_an_earlier_run_passes_for_current(viewer, open_panel, settle):
    viewer.add_image(scan((20, 22, 24)), name="scan")
    panel = open_panel("brain_tissue")
    panel.output_boxes["fractions"].value = panel.output_boxes["bias"].value = True
    panel.views.show_surfaces()
    settle(panel)
    viewer.dims.ndisplay = 2
    settle(panel)
    panel.controls["correct_bias"].value = False
    assert sum(layer.name.endswith("(stale)") for layer in viewer.layers) == 6
    panel.run()
    settle(panel)
    assert not [it for it in viewer.layers if "stale" in it.name or isinstance(it, Surface)]
    assert (panel.layers.get("bias").data == 1).all()

    panel.source.value = viewer.add_image(scan((20, 22, 20)), name="other")
    panel.run()
    settle(panel)
    assert not viewer.layers["CSF fraction of scan"].visible
    assert viewer.layers["CSF fraction of other"].visible


def test_a_replay_shows_the_contours_settling(viewer, open_panel, settle):
    viewer.add_image(scan((60, 64)))
    panel, seen = open_panel("brain_tissue"), []
    panel.contours.scrubber.moved.connect(
        lambda: seen.append(len(panel.layers.get("contours").data))
    )
    panel.replay_next_run()
    panel.run()
    settle(panel)
    assert len(set(seen)) > 4 and max(seen) > 1.3 * seen[-1]

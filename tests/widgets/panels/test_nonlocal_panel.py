from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from cases import blobs

from napari_variational.compute.core.results import notes_of
from napari_variational.compute.patches.patch_graph import LINKS
from napari_variational.widgets.sources import layer_files


def click(viewer, position, dragged=0):
    event = SimpleNamespace(position=position, pos=np.zeros(2), button=1, type="mouse_press")
    for callback in [c for c in viewer.mouse_drag_callbacks if hasattr(c, "__self__")]:
        steps = callback(viewer, event)
        next(steps, None)
        for event.type in ("mouse_move", "mouse_release"):
            event.pos = np.array([dragged, 0])
            next(steps, None)


def test_the_graph_is_kept_and_a_click_shows_its_links(viewer, open_panel, settle):
    viewer.add_image(blobs(), scale=(2, 2), translate=(10, -6))
    panel = open_panel("nonlocal_restore")
    panel.bar.live.value = True
    before = settle(panel).data.copy()
    graph = notes_of(panel.shown.result).detail.source
    panel.controls["strength"].value = 0.2
    assert not np.allclose(settle(panel).data, before)
    assert notes_of(panel.shown.result).detail.source is graph

    click(viewer, (50, 18), dragged=30)
    assert panel.points is None
    click(viewer, (50, 18))
    assert panel.points.data[0].tolist() == [20, 12]
    assert panel.points.data_to_world(panel.points.data[0]) == pytest.approx((50, 18))
    assert set(map(tuple, panel.points.data[1:])) == set(
        map(tuple, graph.links((0, 20, 12))[0][:, 1:])
    )

    panel.set_arguments({"regularizer": "means"})
    settle(panel)
    assert len(panel.points.data) > 1 + LINKS
    click(viewer, (-50, 0))
    assert not any("neighbours" in layer.name for layer in viewer.layers)
    viewer.window.remove_dock_widget(panel)
    assert panel._on_press not in viewer.mouse_drag_callbacks


def test_neighbours_lie_right_in_a_turned_volume(viewer, open_panel, settle, tmp_path):
    volume = np.zeros((14, 16, 18), np.float32)
    volume[2:7, 3:8, 1:6] = 100
    nib.save(nib.Nifti1Image(volume, np.diag([1.0, -1, 1, 1])), tmp_path / "cube.nii")
    ((data, state, _),) = layer_files.reader(str(tmp_path / "cube.nii"))(str(tmp_path / "cube.nii"))
    source = viewer.add_image(data, **state)
    panel = open_panel("nonlocal_restore")
    panel.run()
    settle(panel)
    centre = np.argwhere(np.asarray(data) > 0).mean(axis=0)
    click(viewer, source.data_to_world(centre))
    marked = panel.points.data.astype(int)
    assert len(marked) == 1 + LINKS
    assert (np.asarray(data)[tuple(marked.T)] == 100).all()

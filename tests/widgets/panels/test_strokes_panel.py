import nibabel as nib
import numpy as np
from cases import dice
from clicks import choose, drag, press
from discs import DISCS, LEFT, RIGHT
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest

from napari_variational.cli import main
from napari_variational.samples.phantoms import noisy
from napari_variational.widgets import launch
from napari_variational.widgets.views.planes.dock import TITLE


def test_outline_a_ball_in_three_planes_and_repeat_it_by_the_command(
    viewer, open_panel, settle, qtbot, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    z, y, x = np.ogrid[-20:21, -20:21, -10:11]
    ball = np.sqrt(z**2 + y**2 + 4 * x**2) < 10
    twin = np.roll(ball, 19, 0) & (z > 12)
    scan = noisy(100.0 * (ball | twin), 15).astype("f4")
    nib.save(nib.Nifti1Image(scan, np.diag([1, 1, 2, 1])), "scan.nii.gz")
    (image,) = viewer.open("scan.nii.gz", plugin=launch.PLUGIN)
    viewer.window.resize(1366, 768)
    viewer.window.show()
    panel = open_panel("grow_from_seeds")
    press(panel, "Three planes")
    planes, middle = viewer.window.dock_widgets[TITLE], image.data_to_world((10, 20, 20))
    planes.move_to(middle)

    def draw(pane, *offsets):
        qtbot.waitUntil(lambda: planes.idle)
        points = np.take(middle, pane.axes) + offsets
        drag(pane, *(pane.to_screen().map(QPointF(across, down)) for down, across in points))

    choose(panel.brush.phase, "Outside")
    press(panel, "Paint")
    strokes = viewer.layers.selection.active
    for pane in planes.panes:
        draw(pane, (-14, -14), (-14, 14), (14, 14), (14, -14), (-14, -14))
    marked = np.argwhere(strokes.data) - (10, 20, 20)
    assert (marked == 0).any(axis=1).all() and all(
        (marked[:, at] == 0).sum() > 100 for at in range(3)
    )
    assert viewer.dims.point == middle and panel.bar.status.text().startswith("Draw a line")

    choose(panel.brush.phase, "Structure 2")
    draw(planes.panes[2], (0, -5), (0, 5))
    labels = settle(panel)
    assert dice(labels.data == 2, ball.T) > 0.9
    press(panel, "Save…")
    main(["run", "grow-from-seeds", "scan.nii.gz", "--seeds", "scan_strokes.nii.gz", "-o", "o.nii"])
    assert np.array_equal(nib.load("o.nii").get_fdata(), np.flip(labels.data).T)

    before, strokes.mode = strokes.data.copy(), "fill"
    strokes.selected_label = 3
    draw(planes.panes[2], (0, 0))
    assert np.array_equal(strokes.data[..., 20] == 3, before[..., 20] == 2)
    assert settle(panel).data[10, 20, 20] == 3
    QTest.keyClick(planes.panes[2], Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert np.array_equal(strokes.data, before) and settle(panel).data[10, 20, 20] == 2
    strokes.mode = "erase"
    draw(planes.panes[2], (0, -6), (0, 6))
    qtbot.waitUntil(lambda: panel.idle)
    assert panel.layers.get("labels") is None
    viewer.window.remove_dock_widget(planes)


def test_structures_keep_their_numbers_at_the_time_points_with_strokes(viewer, open_panel, settle):
    viewer.add_image(np.stack([DISCS] * 3), axis_labels=("t", "y", "x"))
    panel = open_panel("grow_from_seeds")
    panel.run()
    strokes = panel.corrector.hand_brush()
    strokes.brush_size = 7
    strokes.paint((1, 32, 24), 2)
    strokes.paint((1, 32, 70), 3)
    panel.run()
    labels = settle(panel)
    assert dice(labels.data[1] == 2, LEFT) > 0.95 and dice(labels.data[1] == 3, RIGHT) > 0.95
    assert (labels.data[[0, 2]] < 2).all() and panel.brush.phase.native.count() == 4
    labels.brush_size = 5
    labels.paint((1, 32, 12), 0)
    panel.run()
    assert strokes.data[1, 32, 12] == settle(panel).data[1, 32, 12] == 1

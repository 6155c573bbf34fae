"""No stroke is lost, and none is invented."""

import numpy as np
import pytest
import tifffile
from clicks import canvas_of, drag_on_image, press
from discs import DISCS
from napari.layers import Labels
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from scipy import ndimage

from napari_variational.cli import main
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy
from napari_variational.widgets import launch
from napari_variational.widgets.corrections.numbers import renumbered
from napari_variational.widgets.sources.region import SLICE, VISIBLE

CLEAN, TRUTH = nuclei((96, 96), 5)
IMAGE = noisy(CLEAN, 5).astype(np.float32)
CENTRES = [tuple(np.argwhere(label == TRUTH).mean(axis=0).astype(int)) for label in range(1, 6)]
EMPTY = np.unravel_index(
    ndimage.distance_transform_edt(np.pad(TRUTH == 0, 1))[1:-1, 1:-1].argmax(), TRUTH.shape
)


@pytest.fixture
def shown_viewer(viewer, qtbot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    viewer.window.resize(1000, 600)
    viewer.window.show()
    qtbot.waitUntil(canvas_of(viewer).isValid)
    return viewer


@pytest.fixture
def run(settle):
    def ran(panel):
        panel.run()
        return settle(panel)

    return ran


def undo(viewer, *, redo=False):
    keys = Qt.KeyboardModifier
    held = keys.ControlModifier | (keys.ShiftModifier if redo else keys.NoModifier)
    QTest.keyClick(canvas_of(viewer), Qt.Key.Key_Z, held)


def seeds_of(panel):
    layer = panel.controls["seeds"].value
    return np.zeros(panel.source.value.data.shape, int) if layer is None else layer.data.copy()


@pytest.mark.parametrize("model", ["objects", "chan_vese"])
def test_a_random_user(model, shown_viewer, open_panel, run):
    viewer, random = shown_viewer, np.random.default_rng(0)
    images = [viewer.add_image(data) for data in (IMAGE, IMAGE.T.copy())]
    panel = open_panel(model)
    done = {image: [np.zeros(IMAGE.shape, int)] for image in images}
    undone = {image: [] for image in images}
    results = {panel.source.value: run(panel)}

    def stroke(layer, mode, label):
        viewer.layers.selection.active = layer
        layer.mode, layer.selected_label, layer.brush_size = mode, label, 5
        before, start = layer.data.copy(), random.uniform(20, 76, 2)
        drag_on_image(viewer, start, start + random.uniform(-18, 18, 2))
        return before != layer.data

    actions = [
        "paint",
        "erase",
        "brush",
        "undo",
        "undo",
        "redo",
        "run",
        "switch",
        "reopen",
        "clear",
    ]
    for action in ["paint", *random.permutation(actions * 2)]:
        image = panel.source.value
        expected, is_closed = done[image][-1].copy(), action == "reopen"
        if is_closed:
            viewer.window.remove_dock_widget(panel)
            action = "paint"
        if action in ("paint", "erase"):
            label = 1 if model == "chan_vese" else int(results[image].data.max()) + 1
            changed = stroke(results[image], action, label)
            panel = open_panel(model) if is_closed else panel
            if model == "chan_vese":
                expected[changed] = 2 if action == "paint" else 1
            elif action == "erase":
                expected[changed] = -1
            elif changed.any():  # a number of its own, and the objects beside it keep theirs
                seeds, beside = seeds_of(panel), ndimage.maximum_filter(changed, 3) & ~changed
                (own,) = np.unique(seeds[changed])
                assert own > expected.max() and own not in seeds[~changed]
                beside &= (expected == 0) & (results[image].data > 0)
                expected[changed], expected[beside] = own, seeds[beside]
        elif action == "brush":
            layer = panel.corrector.hand_brush()
            expected[(changed := stroke(layer, "paint", 2))] = 2
        elif action == "clear":
            changed, expected = expected != 0, expected * 0
            press(panel, "Clear")
        elif action in ("undo", "redo"):
            own = [results[image], panel.controls["seeds"].value or results[image]]
            viewer.layers.selection.active = own[random.integers(2)]
            undo(viewer, redo=action == "redo")
            if action == "undo" and len(done[image]) > 1:
                undone[image].append(done[image].pop())
            elif action == "redo" and undone[image]:
                done[image].append(undone[image].pop())
        elif action == "switch":
            panel.source.value = image = images[image is images[0]]
        if action in ("paint", "erase", "brush", "clear") and changed.any():
            done[image].append(expected)
            undone[image].clear()
        seeds = seeds_of(panel)
        assert np.array_equal(seeds, done[image][-1]), action
        if action in ("run", "switch"):
            results[image] = run(panel)
            found, inside = results[image].data > 0, seeds > (model == "chan_vese")
            assert found[inside].all() and not found[(seeds != 0) & ~inside].any()
    assert all(len(steps) + len(undone[image]) > 1 for image, steps in done.items())
    assert not [layer for layer in viewer.layers if "painted" in layer.name]


def test_a_movie_has_corrections_only_where_they_were_made(viewer, open_panel, run):
    viewer.add_image(np.stack([IMAGE, IMAGE, IMAGE.T]), axis_labels=("t", "y", "x"))
    panel = open_panel("objects")
    first = run(panel).data.copy()
    labels = run(panel)
    assert np.array_equal(labels.data, first) and panel.controls["seeds"].value is None
    assert [layer for layer in viewer.layers if isinstance(layer, Labels)] == [labels]

    labels.fill((1, *CENTRES[0]), 0)
    expected = labels.data.copy()
    assert np.array_equal(run(panel).data, expected) and np.array_equal(expected[0], first[0])
    panel.scope.value = SLICE
    viewer.dims.set_point(0, 2)
    run(panel).fill((0, *CENTRES[1][::-1]), 0)
    assert seeds_of(panel)[:, *CENTRES[1][::-1]].tolist() == [0, 0, -1]


def test_untouched_objects_keep_their_numbers_and_the_command_agrees(
    shown_viewer, open_panel, run, settle
):
    viewer = shown_viewer
    tifffile.imwrite("plate.tif", IMAGE)
    viewer.open("plate.tif", plugin=launch.PLUGIN)
    panel = open_panel("objects")
    labels = run(panel)
    first = labels.data.copy()
    press(panel, "Remove")
    settle(panel)
    drag_on_image(viewer, CENTRES[0])
    expected = first * (first != first[CENTRES[0]])
    assert np.array_equal(settle(panel).data, expected) and panel.count.text().startswith("4 ")

    panel.bar.live.value, labels.brush_size = False, 9
    labels.paint(EMPTY, 6)  # a new one
    half = np.array_split(np.argwhere(first == first[CENTRES[1]]), 3)[0]
    labels.data_setitem(tuple(half.T), 7)
    labels.fill(CENTRES[2], first[CENTRES[3]])  # merged
    painted = labels.data.copy()
    found = run(panel).data.copy()
    assert len(np.unique([painted.ravel(), found.ravel()], axis=1).T) == len(np.unique(found)) == 6
    assert all(found[at] == first[at] for at in (CENTRES[1], CENTRES[4]))
    assert sorted(row["label"] for row in panel.table.rows) == np.unique(found)[1:].tolist()

    press(panel, "Save…")
    main(["run", "objects", "plate.tif", "--seeds", "plate_corrections.tif", "-o", "out.tif"])
    pairs = np.unique([found.ravel(), tifffile.imread("out.tif").ravel()], axis=1)
    assert len(pairs.T) == len(np.unique(pairs[1])) == 6

    for _ in range(4):
        press(panel, "Undo")
    assert panel.bar.stale.isVisibleTo(panel) and np.array_equal(run(panel).data, first)

    (saved,) = viewer.open("plate_corrections.tif", plugin=launch.PLUGIN)
    panel.controls["seeds"].value = saved
    assert np.array_equal(run(panel).data > 0, found > 0)


def test_a_layer_of_the_users_stays_with_its_image_and_is_not_written_to(viewer, open_panel, run):
    other, image = viewer.add_image(DISCS[::-1]), viewer.add_image(DISCS)
    panel = open_panel("chan_vese")
    panel.controls["seeds"].value = own = viewer.add_labels(np.zeros(DISCS.shape, int))
    own.paint((5, 48), 2)
    assert run(panel).data[5, 48]
    own.undo()
    assert panel.bar.stale.isVisibleTo(panel)
    own.redo()
    panel.source.value = other
    assert panel.controls["seeds"].value is None and own.visible
    panel.source.value, before = image, own.data.copy()
    run(panel).paint((58, 48), 1)
    assert run(panel).data[[5, 58], 48].all() and np.array_equal(own.data, before)


def test_dots_take_new_numbers_and_follow_their_image(viewer, open_panel, run):
    image = viewer.add_image(IMAGE)
    panel = open_panel("objects")
    dots, (row, column) = panel.corrector.hand_brush(), CENTRES[0]
    for shift in (-5, 5):
        dots.paint((row, column + shift), dots.selected_label)
    image.scale, image.translate, image.units = (0.5, 0.5), (30, 0), "um"
    left, right = run(panel).data[row, [column - 5, column + 5]]
    assert 0 < left != right > 0 and panel.count.text().startswith("6 ")


def test_a_stroke_on_a_coarse_level_covers_its_voxels(viewer, open_panel, run):
    source = viewer.add_image([np.kron(DISCS, np.ones((2, 2))), DISCS], multiscale=True)
    panel = open_panel("chan_vese")
    panel.scope.value, source.data_level = VISIBLE, 1
    source.corner_pixels = np.array([[20, 30], [63, 95]])
    labels = run(panel)
    assert labels.scale.tolist() == [2, 2] and labels.translate.tolist() == [8, 28]
    labels.data_setitem((np.array([1]), np.array([34])), 1)
    assert np.argwhere(seeds_of(panel)).tolist() == [[10, 96], [10, 97], [11, 96], [11, 97]]


def test_numbers_pass_to_the_largest_overlap_and_come_back():
    first, last = np.array([1, 1, 1, 2, 2, 3, 0]), np.array([1, 1, 1, 0, 0, 3, 0])
    assert renumbered([last, first], np.array([5, 4, 4, 3, 3, 2, 1])).tolist() == [
        5,
        1,
        1,
        2,
        2,
        3,
        4,
    ]

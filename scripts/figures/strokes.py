import numpy as np
from skimage import data, segmentation

from napari_variational import compute
from napari_variational.samples.cell_phantoms import cells
from napari_variational.widgets import launch, samples
from napari_variational.widgets.views.planes.brush import Stroke
from napari_variational.widgets.views.planes.dock import open_three_planes
from scripts.figures import save_row, save_window
from scripts.screenshot_demo import settle, wait_for

MIDDLE = np.array([93, 108, 107])  # of the sample brain's left ventricle


def marked(image, seeds, labels):
    grey = np.repeat(np.clip(image / 255, 0, 1)[..., None], 3, -1)
    grey[seeds > 0] = 0.18, 0.77, 1
    return 255 * segmentation.mark_boundaries(grey, labels, (1, 0.62, 0.11), mode="inner")


def habits(brain) -> None:
    cell, bubble = data.cell()[260:500, 300:540], np.zeros((240, 240), np.uint8)
    bubble[108:120, 120:132] = 2
    seeds = np.zeros(brain.shape, np.uint8)
    seeds[MIDDLE[0], MIDDLE[1] - 5 : MIDDLE[1] + 5, MIDDLE[2] - 1 : MIDDLE[2] + 1] = 2
    ventricles = compute.grow_from_seeds(brain, seeds=seeds, reach=60).labels == 2
    drawn = np.zeros_like(seeds)
    drawn[80:108, :140:7] = 2 * ventricles[80:108, :140:7]
    side = np.s_[55:150, 65:160, MIDDLE[2]]
    membranes, nuclei, _ = cells((200, 200), 25)
    cases = {
        "A bubble": (cell, bubble, ()),
        "Outlines, seen from the side": (brain, drawn, side),
        "Nuclei": (membranes, nuclei, ()),
    }
    panes = {}
    for title, (image, marks, part) in cases.items():
        labels = compute.grow_from_seeds(image, seeds=marks).labels
        panes[title] = marked(image[part], marks[part], labels[part])
    save_row("grow_from_seeds", panes)


def draw() -> None:
    sample = samples.brain()[0]
    brain = np.asarray(sample[0], float)
    habits(255 * brain / brain.max())

    panel = launch.open_layer(sample, "grow_from_seeds")
    planes, layer = open_three_planes(panel.viewer), panel.corrector.hand_brush()
    planes.move_to(layer.data_to_world(MIDDLE))
    turn = np.linspace(0, 2 * np.pi, 40)
    for pane, sides in zip(planes.panes, ((50, 19), (15, 15), (24, 48)), strict=True):
        loop = np.transpose([np.cos(turn), np.sin(turn)]) * sides
        line = np.outer((-1, 1), (0.25, 0.25)) * sides * np.equal(sides, max(sides))
        for layer.selected_label, offsets in ((1, loop), (2, line)):
            stroke = Stroke(layer, pane.axes)
            for offset in offsets:
                point = MIDDLE.astype(float)
                point[list(pane.axes)] += offset
                stroke.reach(layer.data_to_world(point))
            stroke.end()
    panel.run()
    settle(panel)
    wait_for(planes)
    save_window("outline", panel)

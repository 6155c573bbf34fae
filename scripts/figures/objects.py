import numpy as np
from skimage import color, data, filters

from benchmarks.object_tools import watershed_objects
from napari_variational import compute
from napari_variational.widgets import launch
from napari_variational.widgets.samples import objects as samples
from scripts.figures import save_row, save_window
from scripts.screenshot_demo import settle


def tinted(image, labels):
    colours = np.random.default_rng(0).uniform(0.1, 1, (labels.max(), 3))
    grey = np.clip(image / 255, 0, 1)
    return 255 * color.label2rgb(labels, grey, colors=colours, alpha=0.5, bg_color=None)


def draw() -> None:
    image, coins = samples.nuclei()[0][0][:256, :256], data.coins()
    smooth = filters.gaussian(image, 1)
    usual = watershed_objects(smooth > filters.threshold_otsu(smooth), 22)
    ours, counted = compute.objects(image), compute.objects(coins)
    panes = {
        "Dim and bright nuclei": image,
        f"Otsu and a watershed: {usual.max()}": tinted(image, usual),
        f"objects: {ours.count}": tinted(image, ours.labels),
        f"objects: {counted.count} coins": tinted(coins, counted.labels),
    }
    save_row("objects", panes)

    panel = launch.open_layer(samples.nuclei()[0], "objects")
    panel.run()
    settle(panel)
    panel.table.selectRow(2)
    save_window("count", panel)

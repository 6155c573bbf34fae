import napari
import numpy as np
from PIL import Image
from skimage import color, data, filters, segmentation

from benchmarks.object_tools import watershed_objects
from napari_variational import compute
from napari_variational.samples import object_phantoms
from napari_variational.widgets import launch
from napari_variational.widgets.samples import objects as samples
from scripts.figures import IMAGES, save_row, save_window
from scripts.screenshot_demo import settle, wait_for


def tinted(image, labels):
    colours = np.random.default_rng(0).uniform(0.1, 1, (labels.max(), 3))
    grey = np.clip(image / 255, 0, 1)
    return 255 * color.label2rgb(labels, grey, colors=colours, alpha=0.5, bg_color=None)


def draw_slide() -> None:
    slide = data.immunohistochemistry()[256:, 256:]
    result = compute.objects(slide, channel_axis=-1)
    outlined = 255 * segmentation.mark_boundaries(slide, result.labels, color=(1, 0, 0))
    save_row("count_slide", {"Haematoxylin and DAB": slide, f"{result.count} nuclei": outlined})


def draw_foci() -> None:
    dna, foci = object_phantoms.nuclei_with_foci()
    viewer = napari.Viewer()
    for name, image, colour in (("DNA", dna, "blue"), ("foci", foci, "green")):
        viewer.add_image(image, name=name, colormap=colour, blending="additive")
    nuclei = viewer.add_labels(compute.objects(dna).labels, name="DNA objects")
    spots = viewer.add_labels(compute.objects(foci, diameter=5).labels, name="foci objects")
    nuclei.contour = spots.contour = 1
    panel = viewer.window.add_plugin_dock_widget(launch.PLUGIN, "Measure objects")[1]
    panel.labels.value, panel.within.value = spots, nuclei
    panel.image.value = viewer.layers["foci"]
    panel.run()
    panel.tabs.setTabVisible(1, True)
    panel.tabs.setCurrentIndex(1)
    viewer.window.resize(1366, 768)
    wait_for(panel)
    viewer.reset_view()
    shot = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(shot[..., :3]).save(IMAGES / "measure.jpg", quality=88)
    viewer.close()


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

    draw_slide()
    draw_foci()
    panel = launch.open_layer(samples.nuclei()[0], "objects")
    panel.run()
    settle(panel)
    panel.table.selectRow(2)
    save_window("count", panel)

import napari
from PIL import Image

from napari_variational.widgets import launch, samples
from napari_variational.widgets.views.planes.dock import open_three_planes
from scripts.figures import IMAGES, save_window
from scripts.screenshot_demo import settle, wait_for


def draw() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample(launch.PLUGIN, "coins")
    start = viewer.window.add_plugin_dock_widget(launch.PLUGIN, "Start here")[1]
    start.buttons["Objects"].click()
    wait_for(start)
    viewer.reset_view()
    wait_for(start)
    shot = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(shot[..., :3]).save(IMAGES / "start_here.jpg", quality=88)
    viewer.close()

    panel = launch.open_layer(samples.coins()[0], "piecewise_smooth")
    panel.bar.live.value = True
    settle(panel)
    panel.measurements_section.expand(animate=False)
    save_window("panel", panel)

    panel = launch.sample_brain()
    settle(panel)
    planes = open_three_planes(panel.viewer)
    depth, down, across = panel.viewer.dims.point
    planes.move_to((depth + 8, down + 4, across - 14))
    wait_for(planes)
    save_window("three_planes", panel)

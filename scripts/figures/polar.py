from napari_variational import compute
from napari_variational.widgets import launch
from napari_variational.widgets.samples.polar import polar_four
from napari_variational.widgets.views.disc_view import as_disc
from scripts.figures import save_row, save_window


def draw() -> None:
    (layer,) = polar_four()
    image = layer[0]
    results = {
        "The data, as a disc": image,
        "rof": compute.rof(image, geometry="polar").image,
        "chan_vese, phases=4": compute.chan_vese(image, phases=4, geometry="polar").image,
    }
    discs = {title: as_disc(values, outside=255) for title, values in results.items()}
    save_row("polar", discs, (70, 230))

    panel = launch.open_layer(layer, "chan_vese")
    with panel.changing():
        panel.controls["geometry"].value, panel.controls["phases"].value = "polar", 4
        panel.disc.box.value = panel.bar.live.value = True
    save_window("polar_panel", panel)

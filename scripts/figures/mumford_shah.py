from skimage import data

from napari_variational import compute
from napari_variational.samples import phantoms
from napari_variational.widgets.samples import mumford_shah as samples
from scripts.figures import save_row


def draw() -> None:
    image = phantoms.noisy(data.camera()[60:316, 130:386], 15)
    edges = compute.ambrosio_tortorelli(image)
    panes = {
        "Noisy": image,
        "image": edges.image,
        "edges": 255 * edges.edges,
        "thin_edges": 255.0 * edges.thin_edges,
    }
    save_row("ambrosio_tortorelli", panes)

    image, junction = samples.lit_shapes()[0][0], samples.triple_junction()[0][0]
    two, four = compute.piecewise_smooth(image), compute.piecewise_smooth(junction, phases=4)
    panes = {
        "chan_vese": (image, *compute.chan_vese(image).level_sets),
        "piecewise_smooth": (image, *two.level_sets),
        "result.image": two.image,
        "phases=4": (junction, *four.level_sets),
    }
    save_row("piecewise_smooth", panes)

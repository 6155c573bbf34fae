import numpy as np
import pytest

from napari_variational.widgets.samples.polar import polar_two
from napari_variational.widgets.sources.region import VISIBLE
from napari_variational.widgets.views.disc_view import as_disc


def test_the_angle_runs_anticlockwise_from_the_right():
    disc = as_disc(np.tile(np.arange(1, 9), (5, 1)))
    assert [disc[4, 8], disc[0, 4], disc[4, 0], disc[8, 4], disc[0, 0]] == [1, 3, 5, 7, 0]


@pytest.mark.parametrize("name", ["rof", "chan_vese"])
def test_the_disc_follows_the_result(viewer, open_panel, settle, name):
    ((data, state, _),) = polar_two()
    source = viewer.add_image(data, **state)
    panel = open_panel(name)
    panel.controls["geometry"].value, panel.scope.value = "polar", VISIBLE
    panel.disc.box.value = True
    for strength in (1, 3):
        panel.controls["strength"].value = strength
        panel.run()
        result, disc = settle(panel), panel.layers.get("disc")
        assert result.data.shape == data.shape
        assert np.array_equal(disc.data[127, 127:], result.data[:, 0])
        assert disc.extent.world[0, 1] > source.extent.world[1, 1]
    assert len(viewer.layers) == 4 + (name == "chan_vese")  # its contours
    panel.disc.box.value = False
    assert len(viewer.layers) == 2 + (name == "chan_vese")

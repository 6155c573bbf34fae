import numpy as np
from cases import blobs
from qtpy.QtWidgets import QApplication

from napari_variational import compute
from napari_variational.widgets.sources.region import SLICE


def test_the_tick_solves_a_movie_and_one_frame_of_it_as_python_does(viewer, open_panel, settle):
    movie = blobs((40, 44)) + np.random.default_rng(3).normal(0, 20, (5, 40, 44))
    expected = compute.rof(movie, time_axis=0).image
    viewer.add_image(movie)
    panel = open_panel("rof")
    panel.controls["across_time"].value = True
    panel.run()
    assert np.array_equal(settle(panel).data, expected)
    panel.recipes.copy()
    exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
    assert np.array_equal(scope["output"], expected)

    viewer.dims.set_current_step(0, 3)
    panel.scope.value = SLICE
    panel.run()
    assert np.array_equal(settle(panel).data, expected[3:4])

    panel.controls["across_time"].value = False
    tick = panel.controls["across_time"].widget.native
    assert not tick.isHidden()
    panel.source.value = viewer.add_image(movie[0])
    assert tick.isHidden()

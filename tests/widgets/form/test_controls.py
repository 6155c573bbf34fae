import numpy as np
import pytest
from cases import blobs, with_noise
from qtpy.QtCore import Qt

from napari_variational.compute.core.parameters import About, Parameter
from napari_variational.widgets.form.controls import control_for


def test_a_strength_that_is_typed_and_entered_is_solved(viewer, open_panel, settle, qtbot):
    viewer.add_image(blobs())
    panel = open_panel("rof")
    panel.bar.live.value = True
    layer, field = settle(panel), panel.controls["strength"].widget[1].native
    field.selectAll()
    qtbot.keyClicks(field, "2.5")
    assert panel.idle
    qtbot.keyClick(field, Qt.Key.Key_Return)
    assert settle(panel) is layer and layer.metadata["params"]["strength"] == 2.5
    assert panel.controls["strength"].slider.value == 40


@pytest.mark.parametrize(("default", "text"), [(None, "automatic"), ("auto", "auto")])
def test_an_automatic_choice_says_what_it_came_to(default, text, qtbot):
    choices = ("auto",) * bool(default) + ("gaussian", "photon")
    control = control_for(Parameter("noise", "choice", default, About(""), choices, not default))
    control.show_used("photon")
    assert control.value == default and control.widget.native.currentText() == f"{text}: photon"
    control.value = "gaussian"
    control.show_used("gaussian")
    assert control.widget.native.itemText(0) == text
    control.value = default
    assert control.widget.native.currentIndex() == 0


def test_a_typed_weight_keeps_the_kind_of_noise_in_view(viewer, open_panel, settle):
    image = with_noise(np.tile(np.linspace(25, 400, 128), (128, 1)), "photon")
    viewer.add_image(image)
    panel = open_panel("rof")
    panel.run()
    assert settle(panel).metadata["params"]["noise"] == "photon"
    panel.controls["weight"].value = 3.0
    panel.run()
    params = settle(panel).metadata["params"]
    assert (params["weight"], params["noise"]) == (3, "photon")


def test_a_decimal_comma_counts_where_one_number_is_asked_for(qtbot):
    one, several = (
        control_for(Parameter("size", kind, None, About(""), optional=True))
        for kind in ("float", "floats")
    )
    one.widget.value, several.widget.value = "1,5", "2 0,5"
    assert one.get() == 1.5
    with pytest.raises(ValueError, match=r"write 2 0\.5"):
        several.get()

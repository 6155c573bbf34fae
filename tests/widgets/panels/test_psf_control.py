import numpy as np
import pytest
import tifffile
from cases import blobs
from clicks import choose
from qtpy.QtWidgets import QApplication

from napari_variational import compute
from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Microscope, Picture
from napari_variational.samples.blurred_phantoms import shake
from napari_variational.widgets.panels.psf_control import LAYER
from napari_variational.widgets.samples import blurred


def test_a_built_psf_follows_the_scale_and_its_sliders(viewer, open_panel, settle):
    viewer.add_image(blobs(), scale=(0.2, 0.1))
    panel = open_panel("deblur")
    control = panel.psf
    assert control.value == "gaussian:0.1"
    panel.bar.live.value = True
    control.size.set((0.4, 0.2))
    control.size_slider.value = 0
    assert control.value == "gaussian:0.2,0.1"
    before = control.preview.native.pixmap().toImage()
    control.shape.value, control.angle_slider.value = "motion", 30
    assert control.preview.native.pixmap().toImage() != before
    psf = compute.motion_psf(0.9, 30, spacing=(0.2, 0.1))
    expected = compute.deblur(blobs(), psf=psf, spacing=(0.2, 0.1))
    np.testing.assert_allclose(settle(panel).data, expected.image, atol=1e-2)


def test_a_measured_psf_comes_from_a_layer(viewer, open_panel, settle):
    measured = viewer.add_image(shake(5), name="it's measured")
    viewer.add_image(blobs())
    panel = open_panel("deblur")
    panel.psf.shape.value = LAYER
    panel.run()
    assert "Choose the layer" in panel.bar.status.text()
    panel.psf.layer_choice.value = measured
    panel.run()
    assert np.array_equal(settle(panel).data, compute.deblur(blobs(), psf=shake(5)).image)
    panel.recipes.copy()
    exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
    assert np.array_equal(scope["output"], settle(panel).data)


def test_psfs_by_label_reach_the_command_through_a_recipe(viewer, open_panel, settle, tmp_path):
    image, labels = blobs().astype(np.float32), 1 + np.tri(40, 44, dtype=np.uint8)
    regions = viewer.add_labels(labels)
    viewer.add_image(image)
    panel = open_panel("deblur")
    panel.controls["regions"].value = regions
    panel.psf.label.value = 2
    panel.psf.shape.value = "motion"
    panel.psf.label.value = 1
    text = "1=gaussian:1;2=motion:9,0"
    assert panel.psf.value == text and panel.psf.shape.value == "gaussian"
    panel.run()
    expected = compute.deblur(image, psf=text, regions=labels).image
    assert np.array_equal(settle(panel).data, expected)

    recipe, source, drawn, out = (tmp_path / n for n in ("r.toml", "in.tif", "l.tif", "out.tif"))
    panel.recipes.save(recipe)
    panel.psf.value = "pillbox:2"
    panel.recipes.load(recipe)
    assert panel.psf.value == text
    tifffile.imwrite(source, image)
    tifffile.imwrite(drawn, labels)
    for flags in (["--recipe", recipe], ["--psf", text]):
        words = ["run", "deblur", source, "-o", out, "--regions", drawn, "--overwrite", *flags]
        assert main(list(map(str, words))) == 0
        assert np.array_equal(tifffile.imread(out), expected)


def test_blind_shows_the_psf_and_its_width(viewer, open_panel, settle):
    viewer.add_image(blobs(), scale=(0.5, 0.5))
    panel = open_panel("blind_deblur")
    panel.run()
    settle(panel)
    result, layer = panel.shown.result, panel.layers.get("psf")
    assert np.array_equal(layer.data, result.psf) and tuple(layer.scale) == (0.5, 0.5)
    assert not panel.layers.get("edges").visible
    assert not panel.preview.native.pixmap().isNull()
    field = panel.controls["blur_sigma"].widget
    assert f"{result.blur_sigma:.4g}" in field.native.placeholderText()
    panel.controls["kernel"].value = "free"
    assert not field.enabled


@pytest.mark.parametrize("panel_first", [True, False])
@pytest.mark.parametrize("sample", ["blurred_shapes", "defocused_camera", "shaken_camera"])
def test_a_blurred_sample_brings_its_psf(viewer, open_panel, sample, panel_first):
    panel = open_panel("deblur") if panel_first else None
    for values, state, _ in getattr(blurred, sample)():
        viewer.add_image(values, **state)
    panel = panel or open_panel("deblur")
    assert panel.source.value is viewer.layers[0]
    built = {"blurred_shapes": "motion:13,25", "defocused_camera": "pillbox:4"}
    assert panel.psf.value == built.get(sample)
    assert panel.psf.layer is (None if sample in built else viewer.layers["shake PSF"])
    panel.source.value = viewer.add_image(blobs(), scale=(0.2, 0.2))
    assert (panel.psf.value, panel.psf.layer) == ("gaussian:0.2", None)


def test_a_live_panel_solves_only_the_image_of_a_sample(viewer, open_panel, settle):
    panel = open_panel("deblur")
    panel.bar.live.value = True
    for values, state, _ in blurred.shaken_camera():
        viewer.add_image(values, **state)
    zoom = viewer.scene.camera.zoom
    settle(panel)
    assert panel.shown.job.arguments["psf"].data.shape == viewer.layers["shake PSF"].data.shape
    assert not any(layer.name.startswith("shake PSF ") for layer in viewer.layers)
    viewer.reset_view()
    assert viewer.scene.camera.zoom == pytest.approx(zoom, rel=0.5)


def test_a_psf_that_the_user_chose_on_a_sample_stays(viewer, open_panel):
    values, state, _ = blurred.defocused_camera()[0]
    viewer.add_image(values, **state)
    panel = open_panel("deblur")
    panel.psf.value = "pillbox:3"
    panel.source.value = viewer.add_image(blobs())
    assert panel.psf.value == "pillbox:3"


def test_a_hidden_output_does_not_take_the_selection(viewer, open_panel, settle):
    viewer.add_image(blobs())
    panel = open_panel("deblur")
    panel.run()
    assert settle(panel) is viewer.layers.selection.active
    assert not panel.layers.get("edges").visible


def test_a_file_fills_in_the_optics(viewer, open_panel, settle, tmp_path):
    image, geometry = blobs().astype(np.float32), Geometry({"Y": 0.1, "X": 0.1}, "um")
    stated = {
        "channels": (Channel(wavelength=510),),
        "microscope": Microscope(1.2, 1.33, "confocal"),
    }
    files.write(tmp_path / "a.ome.tif", Picture(image, "YX", geometry, **stated))
    viewer.open(tmp_path / "a.ome.tif", plugin="napari-variational")
    panel = open_panel("deblur")
    fields = panel.psf.optics.fields
    assert panel.psf.value == "confocal"
    assert fields["wavelength"].widget.native.placeholderText() == "file: 510"
    assert fields["immersion"].widget.native.currentText() == "file: water 1.33"
    fields["aperture"].set(1.0)
    panel.run()
    expected = compute.deblur(image, psf="confocal:1,0.51,1.33", spacing=0.1).image
    assert np.array_equal(settle(panel).data, expected)
    panel.recipes.copy()
    exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
    assert np.array_equal(scope["output"], expected)


def test_a_psf_layer_is_corrected_and_the_panel_says_so(viewer, open_panel, settle):
    spot = compute.gaussian_psf(1.5)
    measured = viewer.add_image(np.pad(spot, ((0, 0), (6, 0))))
    viewer.add_image(blobs())
    panel = open_panel("deblur")
    panel.psf.shape.value, panel.psf.layer_choice.value = LAYER, measured
    panel.run()
    np.testing.assert_allclose(
        settle(panel).data, compute.deblur(blobs(), psf=spot).image, atol=0.1
    )
    assert "off centre" in panel.bar.status.text()
    panel.recipes.copy()
    exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
    assert np.array_equal(scope["output"], settle(panel).data)


@pytest.mark.parametrize(("unit", "micron"), [("µm", 1), ("nm", 1000), ("mm", 0.001)])
def test_the_optics_are_typed_in_the_same_units_on_any_layer(viewer, open_panel, unit, micron):
    scale = np.multiply((0.3, 0.1, 0.1), micron)
    viewer.add_image(blobs((8, 20, 20)), scale=scale, units=(unit,) * 3)
    control = open_panel("deblur").psf
    fields, control.shape.value = control.optics.fields, "widefield"
    for name, text in {"aperture": "1.2", "wavelength": "520", "depth": "5"}.items():
        fields[name].widget.value = text
    choose(fields["immersion"].widget, "water 1.333")
    text = f"aperture=1.2,wavelength={0.52 * micron:g},immersion=1.333,depth={5 * micron:g}"
    assert control.value == f"widefield:{text}"
    assert not control.preview.native.pixmap().isNull()
    assert control.optics.voxel.widget.native.isHidden()
    control.value = f"widefield:1.1,{0.6 * micron},1.42"
    assert fields["wavelength"].value == 600 and fields["immersion"].value == 1.42


def test_the_panel_asks_for_a_missing_voxel_size(viewer, open_panel, settle):
    stack = blobs((8, 20, 20))
    viewer.add_image(stack)
    panel = open_panel("deblur")
    panel.psf.value, voxel = "widefield:1.4,0.52", panel.psf.optics.voxel
    panel.run()
    assert "no voxel size" in panel.bar.status.text()
    assert not voxel.widget.native.isHidden() and panel.psf.preview.native.pixmap().isNull()
    voxel.widget.value = "0.3 0.1 0.1"
    panel.run()
    expected = compute.deblur(stack, psf="widefield:1.4,0.52", spacing=(0.3, 0.1, 0.1))
    assert np.array_equal(settle(panel).data, expected.image)
    panel.controls["spacing"].value = (0.2, 0.1, 0.1)
    assert voxel.value == (0.2, 0.1, 0.1)


def test_blind_says_first_that_it_returned_the_input(viewer, open_panel, qtbot):
    viewer.add_image(blobs())
    panel = open_panel("blind_deblur")
    panel.controls["use_psf"].value = "no"
    panel.run()
    qtbot.waitUntil(lambda: panel.idle, timeout=60_000)
    assert np.array_equal(panel.layers.get("image").data, blobs())
    assert panel.bar.status.text().startswith("Not deblurred")

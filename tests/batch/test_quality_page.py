import base64
import csv
import io
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from napari_variational.batch import quality_page, quality_picture
from napari_variational.cli import main
from napari_variational.compute.core import catalogue
from napari_variational.samples import head_phantom

ODD = "=a&amp;b's.nii" if os.name == "nt" else '=<img src=x> "a&amp;b".nii'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.names, self.links, self.ids = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.ids += [value for name, value in attributes if name == "id"]

    @property
    def pictures(self):
        return [link for link in self.links if not link.startswith("#")]

    def handle_data(self, data):
        self.names += [data] * (self.lasttag == "h2" and bool(data.strip()))


def decoded(picture):
    return Image.open(io.BytesIO(base64.b64decode(picture.rpartition(",")[2])))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    head = head_phantom.head(3.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("study"))
        for name, contrast, step in (("good.nii", "t1", 3.0), (ODD, "flair", 1.0)):
            nib.save(nib.Nifti1Image(head.scan(contrast), np.diag([step, step, step, 1])), name)
        Path("broken.nii").write_text("no image")
        words = ["batch", "brain-tissue", "good.nii", "broken.nii", ODD, "--also", "fractions"]
        assert main([*words, "-o", "out"]) == 2
        first = Path("out/quality.html").read_bytes()
        assert main([*words, "-o", "out"]) == 2
        assert Path("out/quality.html").read_bytes() == first  # what is done keeps its picture
    return folder / "out"


def test_the_table_has_a_row_for_each_scan(results):
    good, broken, flair = csv.DictReader((results / "summary.csv").read_text("utf-8").splitlines())
    assert (good["contrast"], good["stripped"], good["warnings"]) == ("t1", "yes", "0")
    assert 2.5 < float(good["noise"]) < 4
    shares = nib.load(results / "good_fractions.nii").get_fdata()
    white = float(good["white_matter_fraction_volume_ml"])
    assert white == pytest.approx(shares[..., 2].sum() * 0.027, rel=1e-4)
    assert broken["status"] == flair["status"] == "failed"
    assert (results / flair["output"].lstrip("'")).exists()  # its labels are kept
    left, right = (float(good[f"white_matter_{side}_volume_ml"]) for side in ("left", "right"))
    assert left + right == pytest.approx(white) and left == pytest.approx(right, rel=0.02)
    assert 1 < float(good["intracranial_volume_ml"]) / (shares.sum() * 0.027) < 1.2
    assert flair["file"] == f"'{ODD}" and flair["warnings"] == "2"
    assert "FLAIR" in flair["message"] and "voxel size" in flair["message"]


def test_the_page_stands_alone_with_the_doubtful_first(results):
    page = Page((results / "quality.html").read_text("utf-8"))
    assert page.names == ["broken.nii", ODD, "good.nii"]
    assert len(page.pictures) == 2 and all(link.startswith("data:") for link in page.pictures)
    colours = {colour for _, colour in decoded(page.pictures[1]).convert("RGB").getcolors()}
    assert sum(len(set(colour)) > 1 for colour in colours) == 2


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_browser_shows_names_as_text(results, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    address = (results / "quality.html").as_uri()
    shown = subprocess.run([*command, address], capture_output=True, check=True, timeout=120)
    page = Page(shown.stdout.decode())
    assert page.names == ["broken.nii", ODD, "good.nii"] and len(page.pictures) == 2


def test_a_volume_far_from_the_rest_comes_first():
    sizes = [600, 640, 580, 610, 90, 655, 700]
    rows = [
        {"file": f"scan {n}", "status": "done", "grey_matter_volume_ml": float(size)}
        for n, size in enumerate(sizes)
    ]
    text = quality_page.page(catalogue.load("brain_tissue"), rows, {})
    page = Page(text)
    assert page.names[0] == "scan 4" and "To check: 1." in text
    assert "Grey matter (ml) is 90, far from the study&#x27;s median of 610." in text
    assert {link[1:] for link in page.links} - {""} == set(page.ids) and len(page.ids) == 7
    assert f'<a href="#{page.ids[0]}"><title>scan 4: 90</title><circle class="check"' in text


def test_a_lopsided_brain_is_flagged():
    row = {"file": "scan", "status": "done", "white_matter_left_volume_ml": 190.0}
    for right, flags in ((200.0, 0), (250.0, 1)):
        rows = [row | {"white_matter_right_volume_ml": right}]
        text = quality_page.page(catalogue.load("brain_tissue"), rows, {})
        assert text.count("is 190 on the left") == flags


def test_the_planes_are_the_same_however_the_file_is_stored():
    labels = np.zeros((21, 25, 17), np.uint8)
    labels[3:18, 4:20, 2:15], labels[4:8, 6:18, 4:13] = 1, 2  # the second is on the subject's left
    plain = quality_picture.planes(50.0 * labels, labels, (1, 1, 2), "RAS")
    turned = labels.transpose(2, 0, 1)[:, ::-1]
    assert quality_picture.planes(50.0 * turned, turned, (2, 1, 1), "SLA") == plain
    pixels = np.asarray(decoded(plain).convert("RGB"))
    line = pixels[100]  # across the axial slices
    blue, orange = (np.flatnonzero((line == c).all(-1)) for c in ((46, 196, 255), (255, 159, 28)))
    assert orange[0] - blue[blue < orange[0]].max() > 50  # mirrored, it would be 7

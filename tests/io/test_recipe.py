import json

import pytest
from releases import every

from napari_variational.compute.core import catalogue
from napari_variational.io.recipe import Recipe

# Stored recipes must open in every later release: add a sample for a new version, and change none.
VERSION_1 = """version = 1
model = "chan_vese"

[parameters]
strength = 2
phases = 4
method = "level_set"
spacing = [2.0, 0.5]

[files]
mask = "masks/é.tif"
init = ""

[view]
dark_objects = true

[used]
weight = 3.5
"""


def expected(folder):
    parameters = {"strength": 2.0, "phases": 4, "method": "level_set", "spacing": (2.0, 0.5)}
    parameters |= {"noise": "gaussian", "max_iter": 500, "tol": 0.002}  # the defaults of its time
    files = {"mask": folder / "masks/é.tif", "init": None}
    return Recipe("chan_vese", parameters, files, {"dark_objects": True}, tagged_colours=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_version_1_opens_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "r.toml").write_bytes(VERSION_1.replace("\n", newline).encode(encoding))
    assert Recipe.load(tmp_path / "r.toml") == expected(tmp_path)


def test_letter_case_and_hyphens(tmp_path):
    text = VERSION_1.replace("chan_vese", "Chan-Vese").replace("level_set", "LEVEL-SET")
    (tmp_path / "r.toml").write_text(text.replace("strength", "Strength"), "utf-8")
    assert Recipe.load(tmp_path / "r.toml") == expected(tmp_path)


def test_round_trip_keeps_files_relative(tmp_path):
    expected(tmp_path).save(tmp_path / "r.toml")
    assert Recipe.load(tmp_path / "r.toml") == expected(tmp_path)
    assert 'mask = "masks/é.tif"' in (tmp_path / "r.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("strength", "strenght", "'strenght'. Did you mean 'strength'"),
        ("chan_vese", "chanvese", "Did you mean 'chan_vese'"),
        ("[parameters]", "[parameter]", "Did you mean 'parameters'"),
        ("version = 1", "version = 4", "Upgrade"),
        ("version = 1", "", "version = 3"),
        ("phases = 4", "phases = 3", "phases must be one of 2, 4"),
        ("phases = 4", "phases = 4\nPhases = 2", "twice"),
        ("phases = 4", 'mask = "a.tif"', r"under \[files\]"),
        ("strength = 2", "strength = 2,5", "line 5"),
        ("strength = 2", 'strength = "2"', "strength must be a finite number"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "r.toml").write_text(VERSION_1.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"r.toml.*{message}"):
        Recipe.load(tmp_path / "r.toml")


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "r.toml").write_bytes(VERSION_1.encode("cp1252"))
    with pytest.raises(ValueError, match="line 11 is not UTF-8"):
        Recipe.load(tmp_path / "r.toml")


def test_no_break_spaces_are_spaces_except_in_a_name(tmp_path):
    text = 'version\xa0=\xa01\nmodel = "rof"\n[files]\nmask =\xa0"a\xa0b.tif"\n'
    (tmp_path / "r.toml").write_text(text, encoding="utf-8")
    assert Recipe.load(tmp_path / "r.toml").files == {"mask": tmp_path / "a\xa0b.tif"}


@pytest.mark.parametrize("record", every("interface.json"))
def test_what_version_1_leaves_out_has_the_default_of_its_release(record, tmp_path):
    if record.parent.name != "28d2b2a":
        pytest.skip("writes a later version")
    for name, model in json.loads(record.read_text("utf-8"))["models"].items():
        (tmp_path / "r.toml").write_text(f'version = 1\nmodel = "{name}"', "utf-8")
        meant = {key: it.default for key, it in catalogue.load(name).parameters.items()}
        meant |= Recipe.load(tmp_path / "r.toml").parameters
        released = {key: text for key, text in model["arguments"].items() if text is not None}
        assert {key: repr(meant[key]) for key in released} == released, name
        assert meant.get("noise", "gaussian") == "gaussian"

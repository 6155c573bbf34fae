import re
import shlex
from pathlib import Path

import pytest

from napari_variational.cli import variational
from napari_variational.io.recipe import Recipe
from scripts import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.stem) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_recipes_load(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "recipe.toml").write_text(text, encoding="utf-8")
        assert f'"{Recipe.load(tmp_path / "recipe.toml").model}"' in text


def test_the_reference_is_current():
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/reference.py"


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_commands_parse(page):
    lines = [
        shlex.split(line, comments=True)
        for text in blocks(page, "sh")
        for line in text.replace("\\\n", " ").splitlines()
    ]
    for words in lines:
        if words[:2] in (["variational", "run"], ["variational", "batch"]) and not {
            "MODEL",
            "--help",
        } & set(words):
            group = variational.commands[words[1]]
            context = group.get_command(None, words[2]).make_context(words[2], words[3:])
            assert context.params, words

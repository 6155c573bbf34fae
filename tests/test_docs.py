import re
from pathlib import Path

import pytest

from napari_variational.io.recipe import Recipe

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

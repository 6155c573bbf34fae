"""A mask, seeds or the like for each image, named by a pattern such as `masks/{name}.tif`."""

import glob
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from napari_variational.batch import bids
from napari_variational.batch.search import Image, absolute
from napari_variational.io import files
from napari_variational.io.recipe import Recipe

_FIELDS = ("name", "folder", "parent", "subject", "session")
_FIELD = re.compile(r"\{(" + "|".join(_FIELDS) + r")\}")
HINT = f"A pattern holds one of {', '.join(f'{{{it}}}' for it in _FIELDS)}."

log = logging.getLogger(__name__)


def is_pattern(path: Path | None) -> bool:
    return path is not None and bool(_FIELD.search(str(path))) and not path.exists()


def name_of(image: Image) -> str:
    source, series = image
    return files.split_name(source)[0] + (f"_series{series}" if series else "")


class Matches:
    """The file that each of the recipes' patterns gives for each image. An image may have none."""

    def __init__(self, recipes: Sequence[Recipe], images: Sequence[Image]) -> None:
        named = ((name, path) for recipe in recipes for name, path in recipe.files.items())
        self._patterns = {path: name for name, path in named if path and is_pattern(path)}
        found = {it: {each: _files(it, each) for each in images} for it in self._patterns}
        self.files = {file for by in found.values() for several in by.values() for file in several}
        self.images = [
            image for image in images if image[0] not in self.files
        ]  # masks are no inputs
        self._found = {
            pattern: self._checked(pattern, {it: by[it] for it in self.images if by[it]})
            for pattern, by in found.items()
        }

    def columns(self, image: Image) -> dict[str, str]:
        """So that a summary shows which images had a file."""
        return {
            name: self._found[pattern].get(image, Path()).name
            for pattern, name in self._patterns.items()
        }

    def filled(self, image: Image, recipe: Recipe) -> Recipe:
        own = {
            name: self._found[path][image] if path in self._found else path
            for name, path in recipe.files.items()
            if path not in self._found or image in self._found[path]
        }
        return replace(recipe, files=own)

    def _checked(self, pattern: Path, found: Mapping[Image, list[Path]]) -> dict[Image, Path]:
        name = self._patterns[pattern]
        if not found:
            tried = [_filled_in(pattern, it) for it in self.images[:1]]
            example = "".join(f" For {self.images[0][0].name} it stands for {it}." for it in tried)
            raise ValueError(f"{name} is the pattern {pattern}, which matches no file.{example}")
        owners: dict[Path, Path] = {}
        for (source, _), (file, *others) in found.items():
            if others:
                raise ValueError(
                    f"{name} is the pattern {pattern}, which matches both {file.name} and "
                    f"{others[0].name} for {source.name}. Narrow it."
                )
            first = owners.setdefault(file, source)
            if first.parent != source.parent and "{name}" in str(pattern):
                raise ValueError(
                    f"{name}: {file} would be for both {first} and {source}. Tell them apart "
                    "with {parent} or {folder} in the pattern."
                )
        if len(found) < len(self.images):
            log.info(f"{name}: {len(found)} of {len(self.images)} images have a file.")
        return {image: several[0] for image, several in found.items()}


def for_one(source: tuple[Path, int | str | None], recipe: Recipe) -> Recipe:
    """The recipe with the masks and seeds of this file and series."""
    path, series = source
    image = (absolute(path), int(str(series)) if str(series).isdecimal() else None)
    return Matches([recipe], [image]).filled(image, recipe)


def _filled_in(pattern: Path, image: Image, *, for_glob: bool = False) -> str:
    folder = image[0].parent
    values = {"name": name_of(image), "folder": str(folder), "parent": folder.name}
    values |= bids.entities(image[0])
    parts = pattern.parts
    if "{folder}" in parts:  # a recipe has put its own folder before it
        parts = parts[parts.index("{folder}") :]
    text = str(Path(*parts))
    if for_glob:  # only the pattern's * stands for any text
        text = "*".join(map(glob.escape, text.split("*")))
        values = {field: glob.escape(value) for field, value in values.items()}
    return _FIELD.sub(lambda field: values.get(field[1], field[0]), text)


def _files(pattern: Path, image: Image) -> list[Path]:
    found = map(Path, sorted(glob.glob(_filled_in(pattern, image, for_glob=True))))  # noqa: PTH207
    # A * also matches a result's recipe, or a scan's JSON file.
    readable = (it for it in found if "*" not in pattern.name or files.is_image_name(it))
    return [file for file in map(absolute, readable) if file != image[0]]

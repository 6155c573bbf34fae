"""A recipe's TOML, however it was typed and saved."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

import tomli_w

from napari_variational.compute.core.parameters import Params, suggestion
from napari_variational.io.files import replacing

_MOST_BYTES, _DEEPEST = 1 << 24, 32


@contextmanager
def opened(path: Path) -> Iterator[Params]:
    """Its content. What is wrong with that, also within the block, is said with the file's name."""
    try:
        yield tomllib.loads(_text_of(path))
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}.") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path}: is not valid TOML: {error}.") from error
    except RecursionError:  # brackets that a string of several lines hid from the count
        raise ValueError(f"{path}: is nested too deeply for a recipe.") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def save(path: Path, content: Params) -> None:
    """tomli-w would put a short step on one line, where no parameter can be added below it."""
    text = tomli_w.dumps({name: part for name, part in content.items() if name != "steps"})
    for step in content.get("steps", ()):
        text += "\n" + tomli_w.dumps({"steps": step}).replace("[steps]", "[[steps]]", 1)
    with replacing(path) as file:
        file.write(text.encode())


def version_of(content: Params, newest: int) -> int:
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"a recipe starts with the line: version = {newest} (no quotes)")
    if version > newest:
        raise ValueError(f"the recipe has version {version}. Upgrade napari-variational.")
    return version


def word(text: object) -> str:
    return str(text).strip().lower().replace("-", "_")


def table(raw: object, where: str, known: Iterable[str] | None = None) -> Params:
    if not isinstance(raw, dict):
        raise ValueError(f"{where} must be a table.")
    found: Params = {}
    for key, value in raw.items():
        if word(key) in found:
            raise ValueError(f"{where} has {key!r} twice.")
        if known is not None and word(key) not in known:
            raise ValueError(f"{where} cannot have {key!r}. {suggestion(word(key), known)}")
        found[word(key)] = value
    return found


def _text_of(path: Path) -> str:
    """Within the limits, past which tomllib would run out of stack, time or memory."""
    with path.open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise ValueError("is larger than 16 MiB, the limit for a recipe. Put arrays in files.")
    text = _decode(raw)
    bare = re.sub(r"""(?m)"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#.*""", "", text)
    depths = accumulate(1 if sign in "[{" else -1 for sign in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > _DEEPEST or re.search(rf"\.(?:[\w \t-]*+\.){{{_DEEPEST}}}", bare):
        raise ValueError(f"is nested more than {_DEEPEST} deep, the limit for a recipe.")
    return text


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        # Text from a web page or a word processor has no-break spaces. In a name they may be meant.
        return re.sub(
            r'("(?:\\.|[^"\\\n])*"|\'[^\'\n]*\')|\xa0', lambda found: found[1] or " ", text
        )
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8 text. Save the recipe as UTF-8.") from None

"""Printing notices, also to a console whose encoding lacks some of our characters."""

import codecs
import io
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNS = {"−": "-", "–": "-", "→": "->", "≤": "<=", "≥": ">=", "×": "x", "“": '"', "”": '"'}


@contextmanager
def held_warnings(write: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """They wait for a call of what is yielded, or for the end, so that a refusal stands alone."""
    held: list[str] = []

    def release() -> None:
        while held:
            write(f"variational: {held.pop(0)}")

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: held.append(str(message))
        yield release
    release()


def spell_out_what_is_missing() -> None:
    """From now on, σ is printed as "sigma" where it cannot be printed as it is."""
    codecs.register_error("spelt", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and "utf" not in stream.encoding.lower():
            stream.reconfigure(errors="spelt")


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    plain = unicodedata.normalize("NFKC", sign)
    name = unicodedata.name(plain[0], "")
    if name.startswith("GREEK"):
        plain = name.split()[-1].lower()
    text = _SIGNS.get(sign) or plain.encode("ascii", "backslashreplace").decode()
    return text, error.start + 1

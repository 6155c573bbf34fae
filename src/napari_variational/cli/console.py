"""Printing to a console whose encoding lacks some of our characters, as on Windows."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"−": "-", "–": "-", "→": "->", "≤": "<=", "≥": ">=", "×": "x", "“": '"', "”": '"'}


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

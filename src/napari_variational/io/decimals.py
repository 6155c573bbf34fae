"""Numbers as people type them, also with the decimal comma that much of the world uses."""

import re

_COMMA = re.compile(r"(?<![\d.])(\d+),(\d+)(?![\d.])")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def number(text: str) -> float:
    """For a place that takes one number. The error's text follows the place's name."""
    text = text.strip()
    if _THOUSANDS.fullmatch(text):
        whole, part = text.replace(",", ""), text.replace(",", ".")
        raise ValueError(f"is “{text}”, which can be read in two ways. Write {whole} or {part}.")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"must be a number, such as 0.5, not “{text}”.") from None


def numbers(text: str) -> list[float]:
    """With spaces between them. The error's text follows the place's name."""
    try:
        return [float(part) for part in text.replace(", ", " ").split()]
    except ValueError:
        pointed = _COMMA.sub(r"\1.\2", text)
        way = f" For decimals, write {pointed}." if advice(text) and "," not in pointed else ""
        raise ValueError(
            f"must be numbers with spaces between them, such as 2 0.5, not “{text}”.{way}"
        ) from None


def advice(text: str) -> str:
    """For a place that takes several numbers. Empty if no comma in `text` may be a decimal one."""
    if "." in text or not (found := _COMMA.findall(text)):
        return ""
    whole, part = next((pair for pair in found if pair[0] == "0"), found[0])
    return f"A comma parts two numbers here: for a decimal, write {whole}.{part}."

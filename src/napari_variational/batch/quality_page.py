"""One HTML page to check a study's segmentations by eye. It needs no other file, and no script."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.batch.quality_picture import COLOURS
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Value
from napari_variational.jobs.segmented import Row

_FEWEST = 6  # files, for a study to show what is usual in it
_UNUSUAL = 4.0  # deviations from the study's median
_LEAST_SPREAD = 0.08  # of the median
_UNLISTED = ("file", "status", "time_s", "output", "message", "warnings")
_STYLE = """
:root { color-scheme: dark }
body { font: 15px/1.45 system-ui, sans-serif; margin: 0 auto; max-width: 1400px; padding: 16px;
  background: #16181d; color: #e6e6e6 }
h1 { font-size: 22px; margin: 0 } h2 { font-size: 16px; margin: 0 0 6px; white-space: pre-wrap }
h2, p { overflow-wrap: anywhere } p { margin: 6px 0 }
section { border-left: 5px solid #3f8f5b; background: #20232a; margin: 14px 0; padding: 10px 14px;
  break-inside: avoid }
section.check { border-color: #ffb02e } section.failed { border-color: #ff5c5c }
.check p { color: #ffd48a } .failed p { color: #ffb0b0 }
section div { display: flex; flex-wrap: wrap; gap: 8px 20px; align-items: flex-start }
img { max-width: 100%; background: #000 }
th { font-weight: normal; text-align: left; color: #aab; padding-right: 12px }
td { text-align: right; font-variant-numeric: tabular-nums }
b { margin-right: 12px }
"""


class _Card(NamedTuple):
    row: Row
    picture: str
    doubts: list[str]

    @property
    def state(self) -> str:
        return "failed" if self.row["status"] != "done" else "check" if self.doubts else "fine"

    @property
    def rank(self) -> tuple[bool, int, float]:
        weight = self.row.get("warnings", 0) + len(self.doubts)
        return self.state != "failed", -weight, self.row.get("template_fit", 0.0)


def page(model: Model, rows: Sequence[Row], pictures: Mapping[int, str]) -> str:
    """Failed files come first, then the doubtful ones, and then the rest by their fit."""
    cards = [
        _Card(row, pictures.get(number, ""), [*filter(None, [row.get("message")]), *unusual])
        for number, (row, unusual) in enumerate(zip(rows, _unusual(rows), strict=True))
    ]
    cards.sort(key=lambda card: card.rank)
    failed, doubtful = (sum(card.state == it for card in cards) for it in ("failed", "check"))
    title = html.escape(f"{model.title}: quality control")
    names = next(iter(model.outputs.values())).names
    key = "".join(
        f'<b style="color:{colour}">{html.escape(name)}</b>'
        for name, colour in zip(names, COLOURS, strict=False)
    )
    if "orientation" in model.parameters:
        key += "Where a file states its sides, the subject's right is on the left. "
        key += "For research, not for diagnosis."
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f"<p>Files: {len(rows)}. Not done: {failed}. To check: {doubtful}.</p><p>{key}</p>",
            *map(_section, cards),
            "</body></html>\n",
        ]
    )


def _section(card: _Card) -> str:
    row, name = card.row, html.escape(str(card.row["file"]))
    doubts = card.doubts or ["It has not been run."] * (card.state == "failed")
    cells = "".join(
        f"<tr><th>{html.escape(_in_words(column))}</th><td>{html.escape(_shown(value))}</td></tr>"
        for column, value in row.items()
        if column not in _UNLISTED
    )
    picture = f'<img alt="Contours on {name}" src="data:image/png;base64,{card.picture}">'
    return (
        f'<section class="{card.state}"><h2>{name}</h2>'
        + "".join(f"<p>{html.escape(text)}</p>" for text in doubts)
        + f"<div>{picture * bool(card.picture)}<table>{cells}</table></div></section>"
    )


def _unusual(rows: Sequence[Row]) -> list[list[str]]:
    """For each row, what sets it apart from the rest of the study."""
    found: list[list[str]] = [[] for _ in rows]
    for column in dict.fromkeys(column for row in rows for column in row):
        is_size = "_volume_" in column and "_fraction_" not in column
        values = np.array(
            [row.get(column, math.nan) for row in rows] * (is_size or column == "count")
        )
        if np.isfinite(values).sum() < _FEWEST:
            continue
        usual = np.nanmedian(values)
        spread = max(1.4826 * np.nanmedian(np.abs(values - usual)), _LEAST_SPREAD * usual)
        for at in np.flatnonzero(np.abs(values - usual) > _UNUSUAL * spread):
            found[at].append(
                f"{_in_words(column)} is {_shown(values[at])}, far from the study's median of "
                f"{_shown(usual)}."
            )
    contrasts = [row["contrast"] for row in rows if "contrast" in row]
    most = max(contrasts, key=contrasts.count, default="")
    for row, doubts in zip(rows, found, strict=True):
        if row.get("contrast", most) != most and 2 * contrasts.count(most) > len(contrasts):
            doubts.append(f"It is {row['contrast'].upper()}, and most scans are {most.upper()}.")
    return found


def _in_words(column: str) -> str:
    words = column.replace("_ml", " (ml)").replace("_", " ").replace("csf", "CSF")
    return words[:1].upper() + words[1:]


def _shown(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)

"""One HTML page to check a study's segmentations by eye. It needs no other file, and no script."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.batch.quality_picture import COLOURS, OUTLINE
from napari_variational.batch.quality_plot import Dot, plot
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Value
from napari_variational.jobs.segmented import Row

_FEWEST = 6  # files, for a study to show what is usual in it
_UNUSUAL = 4.0  # deviations from the study's median
_LEAST_SPREAD = 0.08  # of the median
_UNLISTED = ("file", "status", "time_s", "output", "message", "warnings", "subject", "session")
_MOST_STRIPS = 6
_LOPSIDED = 0.12  # the share by which a tissue's two sides may differ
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
section:target { outline: 2px solid #fff }
section div { display: flex; flex-wrap: wrap; gap: 8px 20px; align-items: flex-start }
img { max-width: min(100%, 1000px); background: #000 } table { font-size: 14px }
.top { float: right } a { color: #8ab8ff }
svg { max-width: 1150px; display: block; fill: #e6e6e6; font-size: 13px } path { stroke: #343945 }
.tick { fill: #99a; font-size: 11px; text-anchor: middle }
circle { fill: #58c282; stroke: #16181d } circle.check { fill: #ffb02e }
circle.failed { fill: #ff5c5c } a:hover circle, a:focus circle { stroke: #fff; stroke-width: 2 }
th { font-weight: normal; text-align: left; color: #aab; padding-right: 12px }
td { text-align: right; font-variant-numeric: tabular-nums }
b { margin-right: 12px }
"""
_PLOT_KEY = (
    '<p>Each dot leads to its file: <b style="color:#58c282">no flag</b>'
    '<b style="color:#ffb02e">to check</b><b style="color:#ff5c5c">failed</b></p>'
)


class _Card(NamedTuple):
    row: Row
    picture: str
    doubts: list[str]
    anchor: str

    @property
    def state(self) -> str:
        return "failed" if self.row["status"] != "done" else "check" if self.doubts else "fine"

    @property
    def name(self) -> str:
        return str(self.row["file"])

    @property
    def rank(self) -> tuple[bool, int, float]:
        weight = self.row.get("warnings", 0) + len(self.doubts)
        failed = self.state == "failed"
        return not failed, 0 if failed else -weight, self.row.get("template_fit", 0.0)


def is_brain(model: Model) -> bool:
    return "orientation" in model.parameters


def page(model: Model, rows: Sequence[Row], pictures: Mapping[int, str]) -> str:
    """Failed files come first, then the doubtful ones, and then the rest by their fit."""
    cards = [
        _Card(
            row,
            pictures.get(number, ""),
            [*filter(None, [row.get("message")]), *unusual],
            f"file-{number + 1}",
        )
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
    if is_brain(model):
        key = f'<b style="color:{OUTLINE}">The brain\'s outline</b>'
        key += f'<b style="color:{COLOURS[2]}">White matter</b>' * (len(names) > 2)
        key += "Where a file states its sides, the subject's right is on the left. "
        key += "For research, not for diagnosis."
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f"<p>Files: {len(rows)}. Not done: {failed}. To check: {doubtful}.</p>",
            *([plot(strips), _PLOT_KEY] if (strips := _strips(cards)) else []),
            f"<p>{key}</p>",
            *map(_section, cards),
            "</body></html>\n",
        ]
    )


def _strips(cards: Sequence[_Card]) -> dict[str, list[Dot]]:
    """Of the measures that at least two files have."""
    strips: dict[str, list[Dot]] = {}
    for card in cards:
        for title, value in _measures(card.row).items():
            strips.setdefault(title, []).append(Dot(value, card.anchor, card.name, card.state))
    return dict([(title, dots) for title, dots in strips.items() if dots[1:]][:_MOST_STRIPS])


def _measures(row: Row) -> dict[str, float]:
    """The sizes that a reader compares, by their names in words."""
    return {
        _in_words(column): float(value)
        for column, value in row.items()
        if (column == "count" or _is_size(column, row)) and _is_number(value)
    }


def _is_size(column: str, row: Row) -> bool:
    """Of a whole phase, and from fractions where there are any."""
    is_part = column.startswith("region_") or "_left_" in column or "_right_" in column
    has_better = column.replace("_volume_", "_fraction_volume_") in row.keys() - {column}
    return ("_volume_" in column or "_area_" in column) and not (is_part or has_better)


def _is_number(value: Value) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _section(card: _Card) -> str:
    row, name = card.row, html.escape(card.name)
    doubts = card.doubts or ["It has not been run."] * (card.state == "failed")
    cells = "".join(
        f"<tr><th>{html.escape(_in_words(column))}</th><td>{html.escape(_shown(value))}</td></tr>"
        for column, value in row.items()
        if column not in _UNLISTED and ("_volume_" not in column or _is_size(column, row))
    )
    picture = (
        f'<img loading="lazy" alt="Contours on {name}" src="data:image/png;base64,{card.picture}">'
    )
    return (
        f'<section class="{card.state}" id="{card.anchor}">'
        f'<a class="top" href="#">Top</a><h2>{name}</h2>'
        + "".join(f"<p>{html.escape(text)}</p>" for text in doubts)
        + f"<div>{picture * bool(card.picture)}<table>{cells}</table></div></section>"
    )


def _unusual(rows: Sequence[Row]) -> list[list[str]]:
    """For each row, what sets it apart from the rest of the study."""
    found: list[list[str]] = [[] for _ in rows]
    measures = list(map(_measures, rows))
    for title in dict.fromkeys(title for its in measures for title in its):
        values = np.array([its.get(title, math.nan) for its in measures])
        if np.isfinite(values).sum() < _FEWEST:
            continue
        usual = np.nanmedian(values)
        spread = max(1.4826 * np.nanmedian(np.abs(values - usual)), _LEAST_SPREAD * usual)
        for at in np.flatnonzero(np.abs(values - usual) > _UNUSUAL * spread):
            found[at].append(
                f"{title} is {_shown(values[at])}, far from the study's median of {_shown(usual)}."
            )
    contrasts = [row["contrast"] for row in rows if "contrast" in row]
    most = max(contrasts, key=contrasts.count, default="")
    for row, doubts in zip(rows, found, strict=True):
        for column in (it for it in row if "_matter_left_" in it):
            left, right = row[column], row[column.replace("_left_", "_right_")]
            if abs(left - right) > _LOPSIDED * (left + right) / 2:
                doubts.append(
                    f"{_in_words(column.replace('_left', ''))} is {_shown(left)} on the left and "
                    f"{_shown(right)} on the right. Healthy brains are more even."
                )
        if row.get("contrast", most) != most and 2 * contrasts.count(most) > len(contrasts):
            doubts.append(f"It is {row['contrast'].upper()}, and most scans are {most.upper()}.")
    return found


def _in_words(column: str) -> str:
    words = (
        column.replace("_ml", " (ml)")
        .replace("_fraction", "")
        .replace("_volume", "")
        .replace("_", " ")
        .replace("csf", "CSF")
    )
    return words[:1].upper() + words[1:]


def _shown(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)

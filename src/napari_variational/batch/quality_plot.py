"""A study's sizes as a plot in SVG: a strip for each measure, and in it a link for each file."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_WIDTH, _LEFT, _RIGHT, _STRIP = 1000, 190, 24, 66  # pixels
_RADIUS, _SPREAD = 4.0, 19.0


class Dot(NamedTuple):
    value: float
    anchor: str
    name: str
    state: str  # its class in the page's style


def plot(strips: Mapping[str, Sequence[Dot]]) -> str:
    if not strips:
        return ""
    parts = (_strip(title, dots, at * _STRIP) for at, (title, dots) in enumerate(strips.items()))
    box = f"0 0 {_WIDTH} {_STRIP * len(strips)}"
    return f'<svg viewBox="{box}" aria-label="Each file\'s sizes">{"".join(parts)}</svg>'


def _strip(title: str, dots: Sequence[Dot], top: int) -> str:
    """The axis spans the files that did not fail. A failed one beyond it lies at its end."""
    values = [dot.value for dot in dots if dot.state != "failed"] or [dot.value for dot in dots]
    ticks, middle = _ticks(min(values), max(values)), top + _SPREAD + _RADIUS + 1

    def x_of(value: float) -> float:
        place = float(np.interp(value, (ticks[0], ticks[-1]), (_LEFT, _WIDTH - _RIGHT)))
        return place + 14 * ((value > ticks[-1]) - (value < ticks[0]))

    parts = [f'<text x="0" y="{middle + 5}">{html.escape(title)}</text>']
    for tick in ticks:
        x, bottom = x_of(tick), middle + _SPREAD + _RADIUS
        parts.append(f'<path d="M{x:.1f} {top + 1}V{bottom}"/>')
        parts.append(f'<text class="tick" x="{x:.1f}" y="{bottom + 12}">{tick:,.6g}</text>')
    # Neighbours in value take turns across the strip, and what needs a look is drawn on top.
    order = sorted(dots, key=lambda dot: dot.value)
    heights = (middle + _SPREAD * (2 * ((0.5 + at * 0.382) % 1) - 1) for at in range(len(order)))
    for dot, y in sorted(zip(order, heights, strict=True), key=lambda it: it[0].state != "fine"):
        parts.append(
            f'<a href="#{dot.anchor}"><title>{html.escape(dot.name)}: {dot.value:,.5g}</title>'
            f'<circle class="{dot.state}" cx="{x_of(dot.value):.1f}" cy="{y:.1f}" r="{_RADIUS}"/>'
            "</a>"
        )
    return "".join(parts)


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers, from at most `low` to at least `high`."""
    rough = max(high - low, 0.1 * abs(high)) / 8 or 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough * (1 - 1e-9))
    first = math.floor(low / step)
    return [step * at for at in range(first, max(math.ceil(high / step), first + 1) + 1)]

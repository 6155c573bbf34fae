"""A run's history as an animation."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw

from napari_variational.io.files import replacing
from napari_variational.widgets.contours.history import Moment
from napari_variational.widgets.contours.outlines import Pen
from napari_variational.widgets.views.painter import Lines, Plane, Sheet, pixels, render
from napari_variational.widgets.views.replay.scrubber import milliseconds_each

FILTER = "GIF (*.gif);;Animated PNG (*.png);;WebP (*.webp)"
_FORMATS = {".gif": "GIF", ".png": "PNG", ".webp": "WEBP"}
_REST = 1500  # milliseconds on the last frame


def write(
    path: Path,
    sheets: Sequence[Sheet],
    plane: Plane,
    moments: Sequence[Moment],
    pen: Pen,
    side: int = 720,
) -> None:
    """The contours of each moment over `sheets`, at most `side` pixels wide and high."""
    _format(path)
    frames = []
    for moment in moments:
        parts: list[Sheet | Lines] = [*sheets, Lines(moment.outlines, pen)]
        frames.append(Image.fromarray(pixels(render(parts, plane, side, side))))
        text = f"iteration {moment.iteration}" if moment.iteration else "start"
        ImageDraw.Draw(frames[-1]).text(
            (6, 4), text, "white", font_size=14, stroke_width=2, stroke_fill="black"
        )
    save(path, frames)


def save(path: Path, frames: Sequence[Image.Image]) -> None:
    if (kind := _format(path)) == "GIF":  # with one palette, only what moves is stored again
        both = Image.new("RGB", (frames[0].width, 2 * frames[0].height))
        both.paste(frames[0])
        both.paste(frames[-1], (0, frames[0].height))
        # The one suits the image's many shades, and the other finds the few bright lines.
        methods = (Image.Quantize.MEDIANCUT, Image.Quantize.MAXCOVERAGE)
        palette = Image.new("P", (1, 1))
        palette.putpalette(
            [v for way in methods for v in both.quantize(96, way).getpalette() or ()]
        )
        frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    durations = [milliseconds_each(len(frames))] * (len(frames) - 1) + [_REST]
    with replacing(path) as file:
        frames[0].save(
            file, kind, save_all=True, append_images=frames[1:], duration=durations, loop=0
        )


def _format(path: Path) -> str:
    if (kind := _FORMATS.get(path.suffix.lower())) is None:
        raise ValueError(f"{path.name}: a movie's name must end in {', '.join(_FORMATS)}.")
    return kind

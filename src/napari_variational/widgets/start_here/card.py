"""A preview that can be clicked."""

from html import escape

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QIcon, QImage, QPainter, QPixmap
from qtpy.QtWidgets import QToolButton

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.colours import GREY

SIDE = 128


class Card(QToolButton):
    def __init__(self, caption: str, tip: str) -> None:
        super().__init__()
        self.caption, self._tip = caption, tip
        self.pixels: Array | None = None
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        self.setIconSize(QSize(SIDE, SIDE))
        self.setFixedSize(SIDE + 14, SIDE + 34)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.show_words("")

    def show_pixels(self, pixels: Array | None) -> None:
        if pixels is not None:
            height, width = pixels.shape[:2]
            image = QImage(pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
            self._show(QPixmap.fromImage(image), "")
            self.pixels = pixels

    def show_words(self, words: str, reason: str = "") -> None:
        """In place of the picture."""
        canvas = QPixmap(SIDE, SIDE)
        canvas.fill(Qt.GlobalColor.black)
        with QPainter(canvas) as pen:
            pen.setPen(QColor(GREY))
            pen.drawText(canvas.rect(), Qt.AlignmentFlag.AlignCenter, words)
        self._show(canvas, reason)
        self.pixels = None

    def _show(self, picture: QPixmap, reason: str) -> None:
        self.setIcon(QIcon(picture))
        self.setText(self.caption)
        self.setToolTip("".join(f"<p>{escape(text)}</p>" for text in (self._tip, reason) if text))

"""One of the three planes: a picture, a crosshair, and the names of its sides."""

from qtpy.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import (
    QColor,
    QImage,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QResizeEvent,
    QTransform,
    QWheelEvent,
)
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_variational.widgets.views.painter import Plane

_CROSSHAIR, _TEXT, _GAP = "#ffee58", "#e0e0e0", 7
_NOTCH = 120  # of a mouse wheel, in Qt's units


class Pane(QWidget):
    picked = Signal(tuple)  # a point in the world
    dragged = Signal(object)  # with a brush in hand: a point, or None at the stroke's end
    hovered = Signal(object)  # a point, or None on leaving
    stepped = Signal(int)  # slices
    zoomed = Signal(float)
    resized = Signal()

    def __init__(self, axes: tuple[int, int]) -> None:
        super().__init__()
        self.axes, self.title = axes, ""
        self.sides = ""  # the letters at the top, bottom, left and right
        self.point: tuple[float, ...] = ()  # of the crosshair
        self.plane: Plane | None = None
        self.image = QImage()
        self.brush = 0.0  # its radius in the world, while one is in hand
        self._turned = 0
        self._mouse: QPointF | None = None
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setMouseTracking(True)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.setMinimumSize(90, 110)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(
            "<p>Drag to paint with the brush in hand, or else to move the crosshair, as the right "
            "button always does. Scroll for slices, with Ctrl to zoom.</p>"
        )

    def show_plane(self, plane: Plane | None, image: QImage) -> None:
        self.plane, self.image = plane, image
        self.update()

    def to_screen(self) -> QTransform:
        """From the world."""
        assert self.plane is not None
        box = self.plane.box
        zoom = min(self.width() / box.width(), self.height() / box.height())
        centre = QRectF(self.rect()).center() - zoom * box.center()
        return QTransform(zoom, 0, 0, zoom, centre.x(), centre.y())

    def paintEvent(self, _: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if self.plane is None or len(self.point) < 3:
                return
            to_screen = self.to_screen()
            painter.drawImage(to_screen.mapRect(self.plane.box), self.image)
            at = to_screen.map(QPointF(*(self.point[axis] for axis in self.axes[::-1])))
            colour = QColor(_CROSSHAIR)
            colour.setAlpha(170)
            painter.setPen(QPen(colour, 1))
            far = self.width() + self.height()
            for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
                painter.drawLine(at + _GAP * way, at + far * way)
            if self.brush and self._mouse is not None:
                painter.setPen(QColor(_TEXT))
                painter.drawEllipse(self._mouse, *[self.brush * to_screen.m11()] * 2)
            flag, area = Qt.AlignmentFlag, self.rect().adjusted(3, 1, -3, -1)
            places = [
                flag.AlignTop | flag.AlignLeft,
                flag.AlignTop | flag.AlignHCenter,
                flag.AlignBottom | flag.AlignHCenter,
                flag.AlignLeft | flag.AlignVCenter,
                flag.AlignRight | flag.AlignVCenter,
            ]
            for text, place in zip([self.title, *self.sides], places, strict=False):
                painter.fillRect(painter.boundingRect(area, place, text), QColor(0, 0, 0, 160))
                painter.setPen(QColor(_TEXT))
                painter.drawText(area, place, text)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.plane is None or len(self.point) < 3:
            return
        at, point = self.to_screen().inverted()[0].map(event.position()), list(self.point)
        point[self.axes[0]], point[self.axes[1]] = at.y(), at.x()
        buttons, self._mouse = event.buttons(), event.position()
        if buttons & Qt.MouseButton.LeftButton and self.brush:
            self.dragged.emit(tuple(point))
        elif buttons & (Qt.MouseButton.LeftButton | Qt.MouseButton.RightButton):
            self.picked.emit(tuple(point))
        self.hovered.emit(tuple(point))
        self.update()

    def mouseReleaseEvent(self, _: QMouseEvent) -> None:
        self.dragged.emit(None)

    def leaveEvent(self, _: QEvent) -> None:
        self._mouse = None
        self.hovered.emit(None)
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        turn = event.angleDelta().y()
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.zoomed.emit(1.25 ** (turn / _NOTCH))
            return
        self._turned += turn  # a touchpad sends fractions of a notch
        if steps := int(self._turned / _NOTCH):
            self._turned -= steps * _NOTCH
            self.stepped.emit(steps)

    def resizeEvent(self, _: QResizeEvent) -> None:
        self.resized.emit()

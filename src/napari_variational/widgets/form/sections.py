"""Parts of a panel that fold away."""

from qtpy.QtCore import QPointF, QSettings, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import QWidget
from superqt import QCollapsible

from napari_variational.widgets.colours import GREY


def folded(title: str, content: QWidget) -> QCollapsible:
    section = QCollapsible(title, expandedIcon=_arrow(90), collapsedIcon=_arrow(0))
    section.setDuration(0)
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.content().layout().setContentsMargins(0, 0, 0, 0)
    section.addWidget(content)
    return section


def remember(section: QCollapsible, key: str) -> None:
    """Open it if the user left it open, in any panel and at any earlier time."""
    if _settings().value(key, False, bool):
        section.expand(animate=False)
    section.toggled.connect(lambda is_open: _settings().setValue(key, is_open))


def _settings() -> QSettings:
    kind, scope = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    return QSettings(kind, scope, "napari-variational", "panels")


def _arrow(degrees: int) -> QIcon:
    """superqt's own is black in the dark theme too."""
    pixmap = QPixmap(32, 32)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.translate(16, 16)
        painter.rotate(degrees)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(GREY).lighter(125))
        painter.drawPolygon([QPointF(-7, -9), QPointF(9, 0), QPointF(-7, 9)])
    return QIcon(pixmap)

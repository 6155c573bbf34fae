"""Where the plugin's widgets go: panels as tabs of one dock, and wide views under the canvas."""

from napari import Viewer
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget


class Tabbed(QWidget):
    """napari's menus stack each new panel under the last, until the window outgrows the screen."""

    def sizeHint(self) -> QSize:
        return QSize(310, 640)

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self.parent() is not None:
            QTimer(self, singleShot=True, timeout=self._join_others).start(0)  # once it is docked
        return bool(super().event(event))

    def _join_others(self) -> None:
        dock, window = self.parent(), self.window()
        if not isinstance(dock, QDockWidget) or not isinstance(window, QMainWindow):
            return
        area = window.dockWidgetArea(dock)
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not dock
            and isinstance(other.widget(), Tabbed)
            and not (other.isFloating() or other.isHidden())
            and window.dockWidgetArea(other) == area
        ]
        if others and others[0] not in window.tabifiedDockWidgets(dock):
            window.tabifyDockWidget(others[0], dock)
            dock.show()
            dock.raise_()


def add_under_canvas(viewer: Viewer, widget: QWidget, title: str, share: float) -> None:
    """With this share of the window's height."""
    dock = viewer.window.add_dock_widget(
        widget, name=title, area="bottom", add_vertical_stretch=False
    )
    window = dock.parent()
    # Across the whole window, it would take the height that a panel needs.
    window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
    window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
    window.resizeDocks([dock], [round(share * window.height())], Qt.Orientation.Vertical)
    QTimer(widget, singleShot=True, timeout=lambda: viewer.reset_view()).start(50)

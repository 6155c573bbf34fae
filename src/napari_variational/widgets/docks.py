"""Keeping the plugin's panels as tabs of one dock, however they were opened."""

from qtpy.QtCore import QEvent, QSize, QTimer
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

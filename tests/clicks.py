"""Using a window as a person does: with the mouse, the keys and the file dialog."""

from pathlib import Path

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QFileDialog, QLineEdit

_LEFT, _NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def answering(action, typed=None):
    """If `action` asks for a file, types a name or takes the suggested one; "" cancels."""

    def answer():
        dialog = QApplication.activeModalWidget()
        if dialog is None:
            return
        QTimer(dialog, singleShot=True, timeout=dialog.close).start()  # unless it is accepted
        if isinstance(dialog, QFileDialog) and typed != "":
            field = dialog.findChild(QLineEdit, "fileNameEdit")
            name = typed or field.text()
            dialog.setDirectory(str(Path.cwd()))
            field.setText(name)
            field.returnPressed.emit()

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    timer = QTimer(interval=20, timeout=answer)
    timer.start()
    action()
    timer.stop()


def press(panel, text, typed=None):
    button = next(each for each in panel.findChildren(QAbstractButton) if each.text() == text)
    assert button.isEnabled()
    answering(button.click, typed)


def choose(box, text):
    """In a combo box, by the keyboard."""
    QTest.keyClick(box.native, Qt.Key.Key_Home)
    for _ in range(box.native.findText(text)):
        QTest.keyClick(box.native, Qt.Key.Key_Down)
    assert box.native.currentText() == text


def enter(control, text):
    field = control.widget.native.findChild(QLineEdit) or control.widget.native
    field.selectAll()
    QTest.keyClicks(field, text)
    QTest.keyClick(field, Qt.Key.Key_Return)


def menu_entry(viewer, *path):
    """The action at the end of a way through the menus. Each step gives an entry's first words."""
    actions = viewer.window.main_menu.actions()
    for step in path:
        action = next(each for each in actions if each.text().replace("&", "").startswith(step))
        if menu := action.menu():
            menu.aboutToShow.emit()
            actions = menu.actions()
    return action


def canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


def drag(widget, *points):
    """With the left button, through these places in the widget. One place is a click."""
    steps = [(QEvent.Type.MouseButtonPress, points[0], _LEFT, _LEFT)]
    steps += [(QEvent.Type.MouseMove, point, _NONE, _LEFT) for point in points[1:]]
    steps += [(QEvent.Type.MouseButtonRelease, points[-1], _LEFT, _NONE)]
    for kind, point, button, held in steps:
        keys = Qt.KeyboardModifier.NoModifier
        event = QMouseEvent(kind, point, widget.mapToGlobal(point), button, held, keys)
        QApplication.sendEvent(widget, event)
        QTest.qWait(20)  # napari takes only so many moves a second


def drag_on_image(viewer, *points):
    """Through points of the world, in the plane in view."""
    canvas, camera = canvas_of(viewer), viewer.scene.camera
    middle = np.array([canvas.height(), canvas.width()]) / 2
    places = middle + (np.array(points) - camera.center[-2:]) * camera.zoom
    drag(canvas, *(QPointF(across, down) for down, across in places.tolist()))

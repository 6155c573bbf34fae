"""Asking which of a file's several images to open."""

from collections.abc import Sequence


def ask(file_name: str, names: Sequence[str]) -> list[int] | None:
    """The chosen indices; none if the user cancels. None where there is no window to ask in."""
    try:
        from qtpy import QtCore, QtWidgets
    except ImportError:
        return None
    application = QtWidgets.QApplication.instance()
    if application is None or QtCore.QThread.currentThread() != application.thread():
        return None
    dialog = QtWidgets.QDialog(application.activeWindow())
    dialog.setWindowTitle("Choose images")
    text = QtWidgets.QLabel(f"{file_name} holds {len(names)} images. Which should be opened?")
    text.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    entries = QtWidgets.QListWidget()
    entries.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.ExtendedSelection)
    entries.addItems([f"{number}  {name}" for number, name in enumerate(names, 1)])
    entries.setCurrentRow(0)
    entries.itemDoubleClicked.connect(dialog.accept)
    kinds = QtWidgets.QDialogButtonBox.StandardButton
    buttons = QtWidgets.QDialogButtonBox(kinds.Open | kinds.Cancel)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    layout = QtWidgets.QVBoxLayout(dialog)
    for widget in (text, entries, buttons):
        layout.addWidget(widget)
    accepted = dialog.exec()
    chosen = sorted(index.row() for index in entries.selectedIndexes())
    dialog.deleteLater()
    return chosen if accepted else []

"""Asking for the name of a file to write."""

import re
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget


def extensions(file_filter: str) -> list[str]:
    return re.findall(r"\*(\.[\w.]+)", file_filter)


def ask_to_save(parent: QWidget, title: str, suggested: Path, file_filter: str) -> Path | None:
    """The name that was chosen, with the chosen kind's extension if it had none of its own."""
    name, kind = QFileDialog.getSaveFileName(parent, title, str(suggested), file_filter)
    if not name:
        return None
    if re.fullmatch(r"\.[A-Za-z]{2,4}", Path(name).suffix):  # and not the end of "day 1.5"
        return Path(name)
    path = Path(name + extensions(kind or file_filter)[0])
    if path.exists():  # the dialog has asked only about the name that was typed
        raise ValueError(f"{path.name} exists already. Choose it by name to replace it.")
    return path

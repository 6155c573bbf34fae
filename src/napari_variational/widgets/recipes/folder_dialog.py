"""Asking which images a panel's recipe is to run on, and where the results go."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QWidget,
)

from napari_variational.batch import name_patterns
from napari_variational.batch.study import Study
from napari_variational.compute.core.parameters import Params
from napari_variational.io.chain import Chain
from napari_variational.widgets.recipes.lineage import in_words

REPLACE = "Replace results that are out of date"
_INCLUDE_TIP = "<p>Take only files whose name or folder matches. * stands for any text.</p>"
_REPLACE_TIP = (
    "<p>Do again the images whose input or settings have changed since their result was written. "
    "Results that are up to date are always skipped.</p>"
)
_FILE_TIP = (
    "<p>The panel's layer belongs to one image. Name a file for all images, or a pattern for each "
    f"one's own. {name_patterns.HINT} An image without a file is done without.</p>"
)


@dataclass(frozen=True)
class FolderRequest:
    chain: Chain
    images: Path
    results: Path
    include: tuple[str, ...] = ()
    overwrite: bool = False

    def study(self) -> Study:
        if not self.images.is_dir():
            raise ValueError(f"{self.images}: is no folder.")
        return Study(
            self.chain, [self.images], self.results, include=self.include, overwrite=self.overwrite
        )


class FolderDialog(QDialog):
    """It is kept between runs, and with it what was typed."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="Run on a folder", minimumWidth=560)
        self._steps = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.images, self.results = QLineEdit(), QLineEdit()
        self.include = QLineEdit(placeholderText="all; or such as *.czi", toolTip=_INCLUDE_TIP)
        self.overwrite = QCheckBox(REPLACE, toolTip=_REPLACE_TIP)
        self.calibrate = QCheckBox("Judge all images by the one in the panel")
        self.files: dict[str, QLineEdit] = {}
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.start = buttons.addButton("Start", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._form = form = QFormLayout(self)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("Steps", self._steps)
        form.addRow("Images in", self._browsed(self.images, "The folder of images"))
        form.addRow("Results to", self._browsed(self.results, "The folder for the results"))
        form.addRow("Only", self.include)
        form.addRow("", self.calibrate)
        form.addRow("", self.overwrite)
        form.addRow(buttons)
        self.images.textChanged.connect(self._follow_images)
        self._follow_images()

    def offer(self, chain: Chain, notes: list[str], near: Path | None, psf: Path | None) -> None:
        """`near` is the folder of the image in view, and `psf` the file of its PSF."""
        self._chain = chain
        self._steps.setText("\n".join([in_words(chain), *notes]))
        if near is not None and not self.images.text():
            self.images.setText(str(near))
        for name in {it for step in chain.steps for it in step.recipe.files} - self.files.keys():
            example = f"none; or such as {{folder}}/{{name}}_{name}.tif"
            self.files[name] = field = QLineEdit(placeholderText=example, toolTip=_FILE_TIP)
            self._form.insertRow(4, name.upper() if name == "psf" else name.capitalize(), field)
        for name, field in self.files.items():
            self._form.setRowVisible(field, name in chain.file_arguments())
        if psf is not None:  # unlike a mask, it suits the other images too
            self.files["psf"].setText(str(psf))

    def offer_calibration(self, values: Params) -> None:
        """The automatic values that the last model found, and can share between images."""
        self._found = values
        self._form.setRowVisible(self.calibrate, bool(values))
        self.calibrate.setToolTip(
            f"<p>Use its {', '.join(values)} for every image, so that an empty one does not "
            "have its noise counted.</p>"
        )

    def request(self) -> FolderRequest:
        images = _path(self.images.text())
        typed = {name: it.text().strip() for name, it in self.files.items()}
        wanted = self._chain.file_arguments()
        paths = {name: images / _path(it) for name, it in typed.items() if it and name in wanted}
        chain = self._chain.with_files(paths).with_recipes(
            lambda it: replace(it, files={name: path for name, path in it.files.items() if path})
        )
        if self.calibrate.isChecked():
            steps, last = list(chain.steps), chain.steps[chain.main]
            steps[chain.main] = replace(last, recipe=last.recipe.filled_with(self._found))
            chain = Chain(tuple(steps))
        results = images / _path(self.results.text() or self.results.placeholderText())
        include = tuple(filter(None, map(str.strip, self.include.text().split(";"))))
        return FolderRequest(
            chain, images.absolute(), results.absolute(), include, self.overwrite.isChecked()
        )

    def _follow_images(self) -> None:
        """Results among the images would be taken for images by a later batch."""
        folder = _path(self.images.text()).absolute()
        is_given = bool(self.images.text().strip() and folder.name)
        self.start.setEnabled(is_given)
        self.results.setPlaceholderText(f"{folder}_results" if is_given else "")

    def _browsed(self, field: QLineEdit, title: str) -> QHBoxLayout:
        button, line = QPushButton("Choose…", autoDefault=False), QHBoxLayout()
        button.clicked.connect(partial(self._browse, field, title))
        line.addWidget(field)
        line.addWidget(button)
        return line

    def _browse(self, field: QLineEdit, title: str, _: bool = False) -> None:
        if name := QFileDialog.getExistingDirectory(
            self, title, field.text() or self.images.text()
        ):
            field.setText(str(Path(name)))


def _path(text: str) -> Path:
    """Explorer's "Copy as path" puts it in quotes."""
    return Path(text.strip().strip('"')).expanduser()

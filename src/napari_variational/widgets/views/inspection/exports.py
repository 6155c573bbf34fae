"""Saving a panel's labels, table and surfaces, as the command writes them."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from magicgui import widgets
from qtpy.QtWidgets import QMessageBox

from napari_variational.io import files
from napari_variational.jobs import segmented
from napari_variational.widgets.dialogs import ask_to_save, extensions
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.views.inspection.inspected import Inspected
from napari_variational.widgets.views.inspection.measurements import Findings

_FILTERS = {
    "labels": "NIfTI (*.nii.gz *.nii);;TIFF (*.tif)",
    "table": "CSV (*.csv)",
    "surfaces": "GIFTI (*.gii);;PLY (*.ply);;STL (*.stl)",
}
_TIPS = {
    "labels": "Save the labels on the source's grid.",
    "table": "Save the table as CSV.",
    "surfaces": "Save each surface at full resolution, in scanner coordinates.",
}


class Exports:
    def __init__(
        self,
        bar: RunBar,
        inspected: Callable[[], Inspected | None],
        findings_of: Callable[[Inspected], Findings | None],
    ) -> None:
        self._bar, self._current, self._findings_of = bar, inspected, findings_of
        self.task = BackgroundTask(bar.report)
        self.widget = widgets.Container(layout="horizontal", labels=False, label="Export")
        self.widget.margins = (0, 0, 0, 0)
        for what, tip in _TIPS.items():
            button = widgets.PushButton(text=what.capitalize(), tooltip=tip)
            button.clicked.connect(partial(self._ask, what))
            self.widget.append(button)

    def labels(self, path: Path) -> None:
        with self._bar.reporting_errors():
            picture = self._inspected().frame.pictures["labels"]
            files.check_writable(path, picture, "labels")
            self._write([path], partial(files.write, path, picture))

    def table(self, path: Path) -> None:
        with self._bar.reporting_errors():
            inspected = self._inspected()
            segmented.check_table_path(path)
            self._write([path], partial(_write_table, inspected, path, self._scores(inspected)))

    def surfaces(self, path: Path) -> None:
        with self._bar.reporting_errors():
            inspected = self._inspected()
            part = inspected.segmented()
            paths = segmented.surface_paths(path, part.frames, part.index, inspected.objects)
            if self._may_replace([target for target in paths.values() if target.exists()]):
                self._write(paths.values(), partial(_write_surfaces, part, paths))

    def _inspected(self) -> Inspected:
        if (inspected := self._current()) is None:
            raise ValueError("There is no result to export yet. Press Run, and let it finish.")
        return inspected

    def _scores(self, inspected: Inspected) -> list[segmented.Row]:
        """The comparison's columns, if the table shows them for this very result."""
        findings = self._findings_of(inspected)
        if findings is None or findings.comparison is None:
            return []
        scores = findings.comparison.scores
        return [{"dice": dice, f"hd95_{findings.unit}": distance} for dice, distance in scores]

    def _write(self, paths: Iterable[Path], work: Callable[[], object]) -> None:
        paths = list(paths)
        source = Path(self._inspected().frame.job.source.source.path or "")
        if any(path.exists() and source.is_file() and path.samefile(source) for path in paths):
            raise ValueError(
                f"{source.name} is the input, and is never overwritten. Choose another name."
            )
        names = ", ".join(path.name for path in paths)
        self._bar.say(f"Saving {names}…")
        self.task.queue(work, lambda _: self._bar.say(f"Saved {names}."))

    def _may_replace(self, paths: list[Path]) -> bool:
        """The file dialog has asked only about the name that was typed."""
        question = f"Replace the {len(paths)} surface files of this name that exist?"
        yes = QMessageBox.StandardButton.Yes
        return not paths or QMessageBox.question(self._bar, "Export surfaces", question) == yes

    def _ask(self, what: str) -> None:
        with self._bar.reporting_errors():
            source = self._inspected().frame.job.source
            stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in source.name)
            stem += "" if what == "surfaces" else f"_{what}"
            kinds = _FILTERS[what]
            suggested = Path(source.source.path or "").parent / (stem + extensions(kinds)[0])
            if path := ask_to_save(self._bar, f"Export {what}", suggested, kinds):
                getattr(self, what)(path)


def _write_surfaces(part: segmented.Segmented, paths: dict[int, Path]) -> None:
    for label, path in paths.items():
        part.write_surface(path, label)


def _write_table(inspected: Inspected, path: Path, scores: list[segmented.Row]) -> None:
    in_view, rows = inspected.segmented().index, []
    for index in inspected.frames().indices:
        table = inspected.segmented(index).table()
        for row, score in zip(table, scores if index == in_view else (), strict=False):
            row.update(score)
        rows += table
    segmented.write_table(path, rows)

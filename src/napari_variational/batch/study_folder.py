"""A study's folder of results: which image went where, and the reports on all of them."""

import csv
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from napari_variational.batch import locks, quality_page
from napari_variational.batch.progress_folder import read_note, write_note
from napari_variational.batch.search import absolute
from napari_variational.batch.stamps import fingerprint
from napari_variational.compute.core.declaration import Model
from napari_variational.io import files, renaming
from napari_variational.jobs.segmented import Row, write_table

SUMMARY, OBJECTS, QUALITY = "summary.csv", "objects.csv", "quality.html"
DETAILS = ("objects", "object_columns", "picture")  # in a row's note, but not in the summary
_NAMING = ("file", "series")  # the columns that say which image an object is from


@dataclass(frozen=True)
class Record:
    """An image that some batch has been given."""

    source: str  # absolute
    output: str  # within the folder; a row that failed does not say it
    row: Row

    @property
    def image(self) -> tuple[str, int | None]:
        return os.path.normcase(self.source), self.row.get("series")

    @property
    def has_results(self) -> bool:
        """A result that cannot be right is a failed row, but is kept to be looked at."""
        return self.row["status"] != "pending" and bool(self.row.get("output"))


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, path.resolve() / ".variational"
        self._index = self.notes / "images"

    def locked(self) -> AbstractContextManager[None]:
        with files.writing(self.path):
            self.notes.mkdir(parents=True, exist_ok=True)
        return locks.holding(self.notes / "lock", self.path)

    def note_of(self, output: str) -> Path:
        return self.notes / f"{fingerprint(output)}.json"

    def records(self) -> list[Record]:
        if (noted := read_note(self._index)) is not None:
            return [Record(**each) for each in noted]
        return self._records_in_summary() if self.notes.is_dir() else []

    def report(self, own: Sequence[Record], model: Model, names: Sequence[str]) -> None:
        """Write the reports of these names. The rows of images that are not among `own` stay."""
        records, refusals = _merged(self.records(), own), renaming.Refusals()
        with refusals:
            write_note(self._index, list(map(asdict, records)))
        rows, details = [it.row for it in records], list(map(self._details, records))
        with refusals:
            self._write_summary(rows)
        with refusals:
            if OBJECTS in names or any("objects" in it for it in details) or self._had(OBJECTS):
                self._write_objects(rows, details)
        with refusals:
            if QUALITY in names:
                pictures = {at: it.get("picture", "") for at, it in enumerate(details)}
                text = quality_page.page(model, rows, pictures)
                with files.replacing(self.path / QUALITY) as file:
                    file.write(text.encode("utf-8", "backslashreplace"))
        refusals.report()

    def _had(self, name: str) -> bool:
        """Whether a batch has written this table, which may now describe replaced results."""
        with suppress(OSError), (self.path / name).open("rb") as file:
            return file.read(5) == b"file,"
        return False

    def _details(self, record: Record) -> Row:
        note = read_note(self.note_of(record.output)) if record.has_results else None
        return dict((note or {}).get("row", {}))

    def _write_summary(self, rows: Sequence[Row]) -> None:
        first, last = ["file", "status", "time_s"], ["output", "message"]
        sizes = dict.fromkeys(name for row in rows for name in row if name not in first + last)
        columns = dict.fromkeys([*first, *sizes, *last], "")
        write_table(self.path / SUMMARY, [columns | row for row in rows])

    def _write_objects(self, rows: Sequence[Row], details: Sequence[Row]) -> None:
        naming = [name for name in _NAMING if any(name in row for row in rows)]
        objects = [
            {name: row.get(name, "") for name in naming} | each
            for row, its in zip(rows, details, strict=True)
            for each in its.get("objects", ())
        ]
        columns = dict.fromkeys(name for its in details for name in its.get("object_columns", ()))
        write_table(self.path / OBJECTS, objects, [*naming, *(columns or ["label"])])

    def _records_in_summary(self) -> list[Record]:
        """Release 0.1.0 kept no other list."""
        try:
            with (self.path / SUMMARY).open(encoding="utf-8-sig", newline="") as file:
                lines = [line for line in csv.DictReader(file) if line.get("output")]
        except (OSError, ValueError, csv.Error):
            return []
        records = []
        for line in lines:
            file_name, output = (_unguarded(line.get(name) or "") for name in ("file", "output"))
            if noted := (read_note(self.note_of(output)) or {}).get("row"):
                row: Row = {"file": file_name, "output": output}
                if (line.get("series") or "").isdecimal():
                    row["series"] = int(line["series"])
                row |= {name: value for name, value in noted.items() if name not in DETAILS}
                records.append(Record(str(absolute(Path(file_name))), output, row))
        return records


def _merged(earlier: Sequence[Record], own: Sequence[Record]) -> list[Record]:
    """An image that is done again keeps its place, unless every one is."""
    new = {record.image: record for record in own}
    replaced = {it.output.casefold() for it in own if it.has_results}
    merged = {}
    for record in earlier:
        is_done = record.has_results
        if record.image in new:
            merged[record.image] = new[record.image]
        elif record.output.casefold() not in replaced if is_done else Path(record.source).exists():
            merged[record.image] = record
    return list(own) if merged.keys() <= new.keys() else list((merged | new).values())


def _unguarded(text: str) -> str:
    """Without the mark that keeps a spreadsheet from taking it for a formula."""
    return text[1:] if text[:1] == "'" and text[1:].lstrip()[:1] in "=+-@" else text

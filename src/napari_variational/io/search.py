"""Finding every image among files and folders."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from napari_variational.io import dicom, files, formats, ome_zarr
from napari_variational.io.request import Request, SeveralImagesError

Image = tuple[Path, int | None]  # a file, and the `series` to read if it holds several


def images(sources: Iterable[Path], results: Path) -> Iterator[Image]:
    """All but the results. A data set that is spread over files is found once, at the first."""
    covered: set[Path] = set()
    for path in (path for source in sources for path in _below(source, results)):
        if path.absolute() in covered:
            continue
        request, count = Request(only_names=True), 1
        try:
            if formats.may_hold_several(path):
                with files.quiet():
                    formats.reader_of(path).read(path, request)
        except SeveralImagesError as error:
            count = len(error.names)
        except Exception:  # reading it will say what is wrong with it
            request.members.clear()
        covered.update(member.absolute() for member in request.members)
        yield from ((path, number + 1 if count > 1 else None) for number in range(count))


def _below(source: Path, results: Path) -> Iterator[Path]:
    if not source.is_dir() or ome_zarr.is_store(source) or files.is_zarr_name(source):
        yield source
        return
    if is_series := dicom.is_folder(source):
        yield source
    is_indexed = is_series and (source / "DICOMDIR").is_file()  # that covers all below it
    for child in [] if is_indexed else sorted(source.iterdir()):
        skipped = child.name.startswith(".") or child.suffix == ".partial"
        skipped |= is_series and formats.extension_of(child) in dicom.EXTENSIONS
        inner = child.is_dir() and not child.is_symlink() and child.resolve() != results.resolve()
        if not skipped and (inner or files.is_image_name(child)):
            yield from _below(child, results)

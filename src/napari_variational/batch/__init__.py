"""Running a model over more than one array: time series, tiles and files."""

from napari_variational.batch.calls import run, run_many

__all__ = ["run", "run_many"]

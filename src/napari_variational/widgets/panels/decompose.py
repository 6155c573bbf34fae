"""The panel of `decompose`, which takes a PSF."""

from napari_variational.widgets.panels.psf_control import PsfPanel


class DecomposePanel(PsfPanel):
    hidden_outputs = ("texture",)


PANEL = DecomposePanel

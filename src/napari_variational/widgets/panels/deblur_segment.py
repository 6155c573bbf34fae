"""The panel for segmenting a blurred image."""

from napari_variational.widgets.panels.segmentation import SegmentationPanel
from napari_variational.widgets.psf_control import PsfPanel


class DeblurSegmentPanel(PsfPanel, SegmentationPanel):
    pass


PANEL = DeblurSegmentPanel

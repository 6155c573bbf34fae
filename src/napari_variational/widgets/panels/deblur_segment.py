"""The panel for segmenting a blurred image."""

from napari_variational.widgets.panels.psf_control import PsfPanel
from napari_variational.widgets.panels.segmentation import SegmentationPanel


class DeblurSegmentPanel(PsfPanel, SegmentationPanel):
    pass


PANEL = DeblurSegmentPanel

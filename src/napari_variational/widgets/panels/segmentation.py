"""What segmentation panels have in common."""

from typing import Any

from magicgui import widgets

from napari_variational.widgets.panel import Panel


class SegmentationPanel(Panel):
    def build(self) -> None:
        self.dark_objects = widgets.CheckBox(
            text="Dark objects", tooltip="Of two phases, take the darker one as the object."
        )
        self.add_view_option("dark_objects", self.dark_objects)
        if "phases" in self.controls:
            self.controls["phases"].on_change(self._offer_dark_objects)
        self._offer_dark_objects()

    def presented(self, name: str, data: Any) -> Any:
        """Two phases are shown as users expect a mask: background 0 and object 1."""
        if name != "labels" or self.shown.job.arguments.get("phases") != 2:
            return data
        return (data == (1 if self.dark_objects.value else 2)).view("uint8")

    def shown_in_script(self) -> str:
        if self.arguments().get("phases") != 2:
            return super().shown_in_script()
        return f"result.labels == {1 if self.dark_objects.value else 2}"

    def _offer_dark_objects(self) -> None:
        phases = self.controls.get("phases")
        self.dark_objects.visible = phases is not None and phases.value == 2

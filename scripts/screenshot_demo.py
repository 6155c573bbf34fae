"""What `scripts/demo` does with no display: segment the sample brain, save it, and exit."""

import sys
import time
from pathlib import Path

from qtpy.QtWidgets import QApplication

from napari_variational.widgets import launch


def wait_for(panel) -> None:
    """Run the event loop until the panel is at rest."""
    app = QApplication.instance()
    calm_since = time.monotonic()
    while time.monotonic() < calm_since + 0.3:
        app.processEvents()
        time.sleep(0.005)
        if not panel.idle:
            calm_since = time.monotonic()


def settle(panel) -> None:
    wait_for(panel)
    if panel.shown is None or not panel.shown.final:
        raise SystemExit(f"The panel has no result: {panel.bar.status.text()}")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    panel = launch.sample_brain()
    panel.viewer.window.resize(1366, 768)
    settle(panel)
    panel.viewer.reset_view()
    labels, screenshot = folder / "brain_labels.nii.gz", folder / "screenshot.png"
    panel.layers.get("labels").save(str(labels), plugin=launch.PLUGIN)
    panel.viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    panel.viewer.close()
    print(f"There is no display, so the result went to {labels} and {screenshot}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

import gc

import pytest
from qtpy.QtCore import QSettings

from napari_variational import widgets


@pytest.fixture(autouse=True)
def _quick_collections():
    """napari's fixture collects garbage several times a test, and most objects are modules'."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_settings(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("settings"))
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)


@pytest.fixture
def viewer(make_napari_viewer):
    return make_napari_viewer()


@pytest.fixture
def open_panel(viewer, qtbot):
    panels = []

    def opened(name):
        panels.append(getattr(widgets, name)(viewer))
        viewer.window.add_dock_widget(panels[-1], name=f"{name} {len(panels)}")
        return panels[-1]

    yield opened
    for panel in panels:
        panel.let_go()
    qtbot.waitUntil(lambda: all(panel.idle for panel in panels), timeout=120_000)


@pytest.fixture
def settle(qtbot):
    """Wait for a panel's final result, and return its main layer."""

    def settled(panel):
        qtbot.waitUntil(lambda: panel.idle, timeout=120_000)
        assert panel.shown is not None and panel.shown.final, panel.bar.status.text()
        assert not panel.bar.status.styleSheet(), panel.bar.status.text()
        return panel.layers.get(next(iter(panel.model.outputs)))

    return settled

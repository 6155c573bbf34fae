from cases import blobs
from clicks import choose, menu_entry
from qtpy.QtWidgets import QComboBox, QLabel

from napari_variational import compute


def test_panels_from_the_menu_are_tabs_and_the_window_keeps_its_size(make_napari_viewer, qtbot):
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 740)
    viewer.add_image(blobs())
    qtbot.wait(50)
    window = viewer.window.main_menu.window()
    before = window.height()
    for title in ("ROF", "Count objects", "Deblurring", "Brain tissue"):
        menu_entry(viewer, "Plugins", "Variational", title).trigger()
        qtbot.wait(50)
    *others, last = viewer.window.dock_widgets.values()
    assert set(window.tabifiedDockWidgets(last.parent())) == {each.parent() for each in others}
    assert len(others) == 3 and not last.visibleRegion().isEmpty()
    assert window.height() == before


def test_the_plot_starts_folded_and_the_choice_is_remembered(open_panel):
    first = open_panel("chan_vese").bar.history
    assert not first.isExpanded()
    first.toggleButton().click()
    second = open_panel("rof").bar.history
    assert second.isExpanded()
    second.toggleButton().click()
    assert not open_panel("multilayer").bar.history.isExpanded()


def test_no_panel_shows_a_name_from_the_code(open_panel):
    for name in compute.__all__:
        panel = open_panel(name)
        texts = [label.text() for label in panel.findChildren(QLabel)]
        for box in panel.findChildren(QComboBox):
            texts += map(box.itemText, range(box.count()))
        assert not [text for text in texts if "_" in text], name


def test_plain_words_stand_for_the_arguments(open_panel):
    panel, text = open_panel("rof"), "specks and small objects"
    choose(panel.controls["fidelity"].widget, text)
    assert panel.arguments()["fidelity"] == "l1"
    assert f"<code>l1</code>: {text}" in panel.controls["fidelity"].widget.tooltip


def test_a_long_status_scrolls_and_a_short_one_shows_whole(viewer, open_panel, qtbot):
    bar = open_panel("rof").bar
    viewer.window.show()
    area, line = bar.status.parent().parent(), bar.status.fontMetrics().lineSpacing()
    bar.say("A warning that goes on. " * 60)
    qtbot.waitUntil(lambda: area.height() == 6 * line)
    qtbot.waitUntil(lambda: area.verticalScrollBar().maximum() > 0)
    bar.say("Stopped.\nPress Run.")
    qtbot.waitUntil(lambda: area.height() < 3 * line and area.verticalScrollBar().maximum() == 0)

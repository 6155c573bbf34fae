"""Taking a panel's settings elsewhere: as a recipe file, as Python, or to the whole volume."""

from pathlib import Path
from typing import TYPE_CHECKING

from magicgui import widgets
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_variational.compute.core import catalogue
from napari_variational.io.recipe import Recipe
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.script import script
from napari_variational.widgets.whole_volume import WholeVolume

if TYPE_CHECKING:
    from napari_variational.widgets.panel import Panel

_FILTER = "Recipes (*.toml)"


class RecipeBar:
    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        actions = [
            ("Save recipe", "Save the settings, for this panel or the command.", self._ask_to_save),
            ("Load", "Take the settings from a recipe.", self._ask_to_load),
            ("Copy as Python", "Copy code that gives this result in napari's console.", self.copy),
        ]
        self.whole_volume = WholeVolume(panel)
        row = widgets.Container(layout="horizontal", labels=False)
        self.widget = widgets.Container(widgets=[row, self.whole_volume.button], labels=False)
        self.widget.margins = row.margins = (0, 0, 0, 0)
        for text, tooltip, action in actions:
            button = widgets.PushButton(text=text, tooltip=tooltip)
            button.clicked.connect(action)
            row.append(button)

    def save(self, path: Path) -> None:
        panel = self._panel
        with panel.reporting_errors():
            view = {name: widget.value for name, widget in panel.view_options.items()}
            layers = dict.fromkeys(panel.chosen_layers())
            Recipe(panel.model.__name__, panel.arguments(), layers, view).save(path)
            panel.bar.say(f"Saved {path.name}.")

    def load(self, path: Path) -> None:
        panel = self._panel
        with panel.reporting_errors():
            recipe = Recipe.load(path)
            if recipe.model != panel.model.__name__:
                title = catalogue.load(recipe.model)._title
                raise ValueError(f"{path.name} is a recipe for the panel “{title}”.")
            with panel.changing():
                panel.set_arguments(recipe.parameters)
                for name, widget in panel.view_options.items():
                    if type(recipe.view.get(name)) is type(widget.value):
                        widget.value = recipe.view[name]
            missing = [name for name in recipe.files if name not in panel.chosen_layers()]
            labels = ", ".join(panel.model._parameters[name].label for name in missing)
            if missing:
                panel.runner.stop()
            panel.bar.say(
                f"Loaded {path.name}." + f" Choose a layer for: {labels}." * bool(missing)
            )

    def copy(self) -> None:
        panel = self._panel
        with panel.reporting_errors():
            code = script(panel.job(), panel.chosen_layers(), panel.shown_in_script())
            QApplication.clipboard().setText(code)
            panel.bar.say("Copied. Paste it into napari's console.")

    def _ask_to_save(self) -> None:
        suggested = Path(f"{self._panel.model.__name__}.toml")
        with self._panel.reporting_errors():
            if path := ask_to_save(self._panel, "Save recipe", suggested, _FILTER):
                self.save(path)

    def _ask_to_load(self) -> None:
        if name := QFileDialog.getOpenFileName(self._panel, "Load recipe", "", _FILTER)[0]:
            self.load(Path(name))

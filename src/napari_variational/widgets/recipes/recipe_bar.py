"""Taking a panel's settings elsewhere: as a recipe file, or as Python."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar, Protocol

from magicgui import widgets
from napari.layers import Layer
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Arguments, Params
from napari_variational.io.recipe import Recipe
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.form.channels import ChannelChoice, named, numbers
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.recipes.script import script
from napari_variational.widgets.running.run_bar import RunBar
from napari_variational.widgets.running.worker import Runner, SolveRequest

_FILTER = "Recipes (*.toml)"


class Settings(Protocol):
    """What a recipe is taken from, and put into."""

    model: ClassVar[Model]
    runner: Runner
    source: LayerChoice
    channels: ChannelChoice
    view_options: dict[str, widgets.Widget]

    def arguments(self) -> Params: ...
    def set_arguments(self, values: Arguments) -> None: ...
    def chosen_layers(self) -> dict[str, Layer]: ...
    def changing(self) -> AbstractContextManager[None]: ...
    def job(self) -> SolveRequest: ...
    def shown_in_script(self) -> str: ...


class RecipeBar:
    def __init__(self, parent: QWidget, bar: RunBar, settings: Settings) -> None:
        self._parent, self._bar, self._settings = parent, bar, settings
        actions = [
            ("Save recipe", "Save the settings, for this panel or the command.", self._ask_to_save),
            ("Load", "Take the settings from a recipe.", self._ask_to_load),
            ("Copy as Python", "Copy code that gives this result in napari's console.", self.copy),
        ]
        row = widgets.Container(layout="horizontal", labels=False)
        self.widget = widgets.Container(widgets=[row], labels=False)
        self.widget.margins = row.margins = (0, 0, 0, 0)
        for text, tooltip, action in actions:
            button = widgets.PushButton(text=text, tooltip=tooltip)
            button.clicked.connect(action)
            row.append(button)

    def save(self, path: Path) -> None:
        settings = self._settings
        with self._bar.reporting_errors():
            view = {name: widget.value for name, widget in settings.view_options.items()}
            layers = dict.fromkeys(settings.chosen_layers())
            source = settings.source.value
            channels = () if source is None else numbers(settings.channels.value or [source])
            name, arguments = settings.model.name, settings.arguments()
            Recipe(name, arguments, layers, view, channels=channels).save(path)
            self._bar.say(f"Saved {path.name}.")

    def load(self, path: Path) -> None:
        settings = self._settings
        with self._bar.reporting_errors():
            recipe = Recipe.load(path)
            if recipe.model != settings.model.name:
                title = catalogue.load(recipe.model).title
                raise ValueError(f"{path.name} is a recipe for the panel “{title}”.")
            with settings.changing():
                self._choose_channels(recipe)
                settings.set_arguments(recipe.parameters)
                for name, widget in settings.view_options.items():
                    if type(recipe.view.get(name)) is type(widget.value):
                        widget.value = recipe.view[name]
            missing = [name for name in recipe.files if name not in settings.chosen_layers()]
            labels = ", ".join(settings.model.parameters[name].label for name in missing)
            if missing:
                settings.runner.stop()
            self._bar.say(
                f"Loaded {path.name}." + f" Choose a layer for: {labels}." * bool(missing)
            )

    def copy(self) -> None:
        settings = self._settings
        with self._bar.reporting_errors():
            code = script(settings.job(), settings.chosen_layers(), settings.shown_in_script())
            QApplication.clipboard().setText(code)
            self._bar.say("Copied. Paste it into napari's console.")

    def _choose_channels(self, recipe: Recipe) -> None:
        source = self._settings.source
        if recipe.channels and source.value is not None:
            layers = named(recipe.channels, source.value, source.widget.choices)
            if source.value not in layers:
                source.value = layers[0]
            self._settings.channels.value = layers

    def _ask_to_save(self) -> None:
        suggested = Path(f"{self._settings.model.name}.toml")
        with self._bar.reporting_errors():
            if path := ask_to_save(self._parent, "Save recipe", suggested, _FILTER):
                self.save(path)

    def _ask_to_load(self) -> None:
        if name := QFileDialog.getOpenFileName(self._parent, "Load recipe", "", _FILTER)[0]:
            self.load(Path(name))

"""Taking a panel's settings elsewhere: to a recipe, to Python, to a file or to a whole folder."""

import re
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui import widgets
from napari.layers import Layer
from napari.utils.notifications import show_warning
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from napari_variational.batch.workers import StoppedError
from napari_variational.compute.core import catalogue
from napari_variational.io import files
from napari_variational.io.chain import INPUT, Chain, Link, Step
from napari_variational.io.recipe import MEASURE, Recipe
from napari_variational.jobs.segmented import counts_objects
from napari_variational.widgets.dialogs import ask_to_save
from napari_variational.widgets.form.controls import row
from napari_variational.widgets.recipes import inputs, loading, origins, saving
from napari_variational.widgets.recipes.folder_dialog import FolderDialog
from napari_variational.widgets.recipes.folder_view import folder_view
from napari_variational.widgets.recipes.lineage import Lineage, in_words, start_of
from napari_variational.widgets.recipes.origins import Origin
from napari_variational.widgets.recipes.script import script
from napari_variational.widgets.recipes.settings import Settings
from napari_variational.widgets.running.stoppable import Stoppable
from napari_variational.widgets.running.worker import SolveRequest
from napari_variational.widgets.sources.region import WHOLE

SAVE_RESULT, ON_FOLDER = "Save result…", "Run on a folder…"
_FILTER = "Recipes (*.toml)"
_TIPS = {
    SAVE_RESULT: "Solve the whole image, and write the result with its recipe as the command does.",
    ON_FOLDER: "Apply these settings, after those of the panels before, to a folder's images.",
    "Save recipe": "Save these settings, and those of the panels whose results this one reads.",
    "Load": "Take the settings from a recipe. One of several steps opens a panel for each.",
    "Copy as Python": "Copy code that gives this result in napari's console.",
}
_MEASURE_TIP = (
    "<p>End the recipe with a step that measures each object in every channel of the original "
    "image. Save result and Run on a folder then write its table.</p>"
)


class RecipeBar:
    def __init__(self, parent: QWidget, settings: Settings) -> None:
        self._parent, self._panel = parent, settings
        self._origins = weakref.WeakKeyDictionary[SolveRequest, Origin]()
        self._loading: loading.Loading | None = None
        self._dialog: FolderDialog | None = None
        self._measuring = Recipe(MEASURE)
        self._saving = Stoppable(parent)
        self._saving.progressed.connect(self._show_progress)
        self._save_button = _button(SAVE_RESULT, self._ask_for_result)
        self.measure = widgets.CheckBox(text="Measure the raw channels", tooltip=_MEASURE_TIP)
        parts = [self.measure] * counts_objects(settings.model) + [
            row(self._save_button, _button(ON_FOLDER, self._ask_for_folder)),
            row(
                _button("Save recipe", self._ask_to_save),
                _button("Load", self._ask_to_load),
                _button("Copy as Python", self.copy),
            ),
        ]
        self.widget = widgets.Container(widgets=parts, labels=False)
        self.widget.margins = (0, 0, 0, 0)

    @property
    def idle(self) -> bool:
        return self._saving.idle

    def note(self, job: SolveRequest) -> None:
        """Remember the settings that a job was made from, until its result arrives."""
        self._origins[job] = Origin.of(self._panel, job)

    def mark(self, job: SolveRequest) -> None:
        origins.mark(self._panel, job, self._origins.get(job))

    def let_go(self) -> None:
        if self._loading is not None:
            self._loading.cancel()

    # Recipes and Python

    def save(self, path: Path) -> None:
        with self._panel.bar.reporting_errors():
            lineage = self._lineage()
            (chain := self._chain(lineage)).save(path)
            steps = f": {in_words(chain)}" if chain.steps[1:] else ""
            self._say(f"Saved {path.name}{steps}.", lineage.notes)

    def load(self, path: Path) -> None:
        panel = self._panel
        with panel.bar.reporting_errors():
            chain = Chain.load(path)
            self.let_go()
            if any("atlas" in step.recipe.files for step in chain.steps):
                show_warning("No panel takes the recipe's atlas. The command does.")
            if chain.only is None:
                self._load_steps(chain)
                return
            if (model := chain.only.model) != panel.model.name:
                title = catalogue.load(model).title
                raise ValueError(f"{path.name} is a recipe for the panel “{title}”.")
            (step,) = chain.steps
            loading.put(panel, step, loading.channels_of(panel, step, panel.source.value))
            self.measure.value = False
            panel.changed()
            if lacking := loading.missing(panel, list(step.recipe.files)):
                panel.runner.stop()
            panel.bar.say(f"Loaded {path.name}.{lacking}")

    def copy(self) -> None:
        panel = self._panel
        with panel.bar.reporting_errors():
            job, lineage = panel.job(), self._lineage()
            code, notes = script(job, lineage, panel.shown_in_script())
            QApplication.clipboard().setText(code)
            self._say("Copied. Paste it into napari's console.", notes)

    def _load_steps(self, chain: Chain) -> None:
        source = self._panel.source.value
        if source is None and any(step.recipe.channels for step in chain.steps):
            raise ValueError("The recipe chooses channels. Open the image first, and then load it.")
        start = None if source is None else self._start()
        panels = loading.panels_for(chain, self._panel)
        self._loading = loading.Loading(chain, panels, start)
        last: RecipeBar = panels[chain.main].recipes
        last.measure.value, left_out = False, []
        for at, step in enumerate(chain.steps):
            fits = step.links == _measure_links(chain, chain.main) and not step.recipe.files
            if fits and counts_objects(last._panel.model) and not last.measure.value:
                last.measure.value, last._measuring = True, step.recipe
            elif step.measures:
                left_out.append(str(at + 1))
        if left_out:
            show_warning(
                f"No panel measures as step {', '.join(left_out)} of the recipe does, so it is "
                "left out here. The command runs it."
            )

    def _start(self) -> Layer:
        """The image that the panel's own was made from, through however many steps."""
        return start_of(self._panel.source.value, self._panel.viewer.layers)

    def _lineage(self) -> Lineage:
        return Lineage(Origin.of(self._panel), self._panel.viewer.layers)

    def _chain(self, lineage: Lineage) -> Chain:
        chain = lineage.chain
        if not self.measure.value:
            return chain
        return Chain((*chain.steps, Step(self._measuring, _measure_links(chain, chain.main))))

    def _say(self, text: str, cautions: list[str]) -> None:
        lines = [text, *(f"⚠ {caution}" for caution in cautions)]
        self._panel.bar.say("\n".join(lines), is_caution=bool(cautions))

    # The result's file

    def save_result(self, path: Path, *, overwrite: bool = False) -> None:
        panel = self._panel
        with panel.bar.reporting_errors():
            if not self._saving.idle:
                raise ValueError("A result is being saved already.")
            panel.job(WHOLE)  # for what it says of a missing image or bad settings
            lineage = self._lineage()
            chain = self._chain(lineage)
            work = saving.Saving(panel.viewer, lineage, chain, path, overwrite=overwrite)
            self._saving.start(work.run, partial(self._saved, path, lineage.notes))
            panel.bar.say(f"Solving and saving {path.name}…")

    def _show_progress(self, done: float) -> None:
        self._save_button.text = f"Stop saving ({done:.0%})"

    def _saved(self, path: Path, notes: list[str], outcome: list[str] | Exception) -> None:
        self._save_button.text, bar = SAVE_RESULT, self._panel.bar
        if isinstance(outcome, StoppedError):
            bar.say(f"Stopped. {path.name} was not written.")
        elif isinstance(outcome, ValueError):
            text = re.sub(r"([Pp])ass --overwrite[^.]*", _another_name, str(outcome))
            bar.say(text, is_error=True)
        elif isinstance(outcome, Exception):
            bar.report(outcome)
        else:
            self._say(f"Saved {path.name}, with its recipe.", notes + outcome)

    # Asking

    def _ask_for_result(self) -> None:
        if not self._saving.idle:
            self._saving.stop()
            return
        with self._panel.bar.reporting_errors():
            self._panel.job(WHOLE)
            suggested, kinds = saving.suggestion(self._start(), self._panel.model.name)
            if path := ask_to_save(self._parent, "Save result", suggested, kinds):
                files.check_writable(path)
                self.save_result(path, overwrite=path.exists())  # the dialog has asked

    def _ask_for_folder(self) -> None:
        with self._panel.bar.reporting_errors():
            lineage = self._lineage()
            path = inputs.file_of(lineage.input[0]).path if lineage.input else None
            psfs = (it.others["psf"] for it in lineage.steps if "psf" in it.step.recipe.files)
            psf = next((inputs.file_of(layer).path for layer in psfs), None)
            if self._dialog is None:
                self._dialog = FolderDialog(self._parent)
                self._dialog.accepted.connect(self._run_on_folder)
            self._dialog.offer(self._chain(lineage), lineage.notes, path and path.parent, psf)
            shown, shared = self._panel.shown, self._panel.model.shared_values
            found = {} if shown is None or self._panel.is_stale else shown.result.params
            self._dialog.offer_calibration({it: found[it] for it in shared if found.get(it)})
            self._dialog.open()

    def _run_on_folder(self) -> None:
        assert self._dialog is not None
        with self._panel.bar.reporting_errors():
            folder_view(self._panel.viewer).start(self._dialog.request())

    def _ask_to_save(self) -> None:
        suggested = Path(f"{self._panel.model.name}.toml")
        with self._panel.bar.reporting_errors():
            if path := ask_to_save(self._parent, "Save recipe", suggested, _FILTER):
                self.save(path)

    def _ask_to_load(self) -> None:
        if name := QFileDialog.getOpenFileName(self._parent, "Load recipe", "", _FILTER)[0]:
            self.load(Path(name))


def _button(text: str, action: Callable[[], None]) -> widgets.PushButton:
    button = widgets.PushButton(text=text, tooltip=f"<p>{_TIPS[text]}</p>")
    button.clicked.connect(action)
    return button


def _measure_links(chain: Chain, at: int) -> dict[str, Link]:
    return {"image": INPUT, "labels": Link(at, chain.steps[at].main_output)}


def _another_name(found: re.Match[str]) -> str:
    return f"{'C' if found[1] == 'P' else 'c'}hoose another name"

"""The "Start here" panel: a goal, previews on the user's own image, and a click to go on."""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Image
from napari.utils.events import Event, EventEmitter
from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import QButtonGroup, QGridLayout, QLabel, QPushButton, QVBoxLayout

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import About, Parameter, Params
from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets.docks import Tabbed
from napari_variational.widgets.form.controls import LayerChoice
from napari_variational.widgets.running import precompile
from napari_variational.widgets.running.background_task import BackgroundTask
from napari_variational.widgets.sources.layer_files import PSF_KEY
from napari_variational.widgets.sources.region import SLICE
from napari_variational.widgets.start_here.card import SIDE, Card
from napari_variational.widgets.start_here.crop import Crop
from napari_variational.widgets.start_here.goals import GOALS, Goal, Offer
from napari_variational.widgets.start_here.thumbnails import Thumbnails
from napari_variational.widgets.views.painter import Sheet

_SOURCE = Parameter("image", "array", None, About("The layer to try the models on."))
_EMPTY = "Open an image first: File ▸ Open File, or File ▸ Open Sample."
_GO_ON = "Click a picture to open its panel."
_QUICK_VOXELS = 1 << 25  # a larger layer starts on its current slice
_LOOKS = ("data", "contrast_limits", "gamma", "colormap")
_CHECKED = "QPushButton:checked { background-color: #007acc; color: white }"


class StartHere(Tabbed):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.source = LayerChoice(_SOURCE, (Image,))
        self.goal: Goal = GOALS[0]
        self.buttons = {goal.name: QPushButton(goal.name, checkable=True) for goal in GOALS}
        self.original = Card("Your image", "The middle of the view. Pan to try another part.")
        self.cards: dict[str, Card] = {}
        self.advice = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self._task, self._unwanted = BackgroundTask(self._report), threading.Event()
        self._crop: Crop | None = None
        self._is_due = True  # previews are owed, as soon as the panel can be seen
        self._links: list[tuple[EventEmitter, Callable[..., None]]] = []
        self._settle = QTimer(self, singleShot=True, interval=300, timeout=self._follow_view)
        self._lay_out()
        self.source.on_change(self.preview)
        self.choose(GOALS[0])
        precompile.in_background()

    @property
    def idle(self) -> bool:
        return self._task.idle and not self._settle.isActive()

    def choose(self, goal: Goal) -> None:
        self._drop_previews()
        self.goal = goal
        self.buttons[goal.name].setChecked(True)
        for card in self.cards.values():
            card.setParent(None)
        self.cards = {}
        for place, offer in enumerate(goal.offers, 1):
            title = catalogue.load(offer.model).title
            card = self.cards[offer.model] = Card(offer.caption, f"{title}. {offer.suits}")
            card.clicked.connect(partial(self._open, offer))
            self._grid.addWidget(card, *divmod(place, 2))
        self.preview()

    def preview(self) -> None:
        self._drop_previews()
        layer, cards = self.source.value, [self.original, *self.cards.values()]
        self.advice.setText(_EMPTY if layer is None else f"{self.goal.advice} {_GO_ON}")
        for card in cards:
            card.show_words("" if layer is None else "working…")
        if layer is None or not self._is_on_screen():
            return
        self._is_due = False
        try:
            self._crop = Crop.of(layer, self.viewer, self.goal.side)
        except ValueError as error:
            for card in cards:
                card.show_words("no preview")
            self._report(error)
            return
        thumbnails = Thumbnails(self._crop, SIDE, Sheet.of(layer))
        self._queue(self.original, thumbnails.source)
        for offer in self.goal.offers:
            work = partial(thumbnails.result, offer, self._arguments(offer), self._unwanted)
            self._queue(self.cards[offer.model], work)

    def _queue(self, card: Card, work: Callable[[], Array | None]) -> None:
        def attempt() -> Array | str | None:
            try:
                return work()
            except ValueError as refusal:  # a photograph is no head, say
                return str(refusal)

        def deliver(outcome: Array | str | None) -> None:
            if isinstance(outcome, str):
                card.show_words("does not fit\nthis image", outcome)
            else:
                card.show_pixels(outcome)

        self._task.queue(attempt, deliver)

    def _arguments(self, offer: Offer) -> Params:
        psf = catalogue.load(offer.model).parameters.get("psf")
        if psf is None or not psf.required:
            return {}
        layer, layers = self.source.value, self.viewer.layers
        own = layer.metadata.get(PSF_KEY)
        if own in layers and np.ndim(layers[own].data) == 2:
            return {"psf": np.array(layers[own].data)}
        if isinstance(own, str) and own not in layers:
            return {"psf": own}
        return {"psf": f"gaussian:{np.abs(layer.scale[-2:]).min()}"}

    def _open(self, offer: Offer, _: object = None) -> None:
        layer, title = self.source.value, catalogue.load(offer.model).title
        if not self._task.idle:
            self._drop_previews()
        _, panel = self.viewer.window.add_plugin_dock_widget(
            "napari-variational", title, tabify=True
        )
        panel.parent().show()
        panel.parent().raise_()
        if layer is not None:
            with panel.held():
                panel.source.value = layer
                if math.prod(layer.data.shape) > _QUICK_VOXELS:
                    panel.scope.value = SLICE
            panel.run()

    def _report(self, error: Exception) -> None:
        self.advice.setText(str(error))

    def _drop_previews(self) -> None:
        self._unwanted.set()
        self._unwanted, self._crop, self._is_due = threading.Event(), None, True
        self._task.cancel()

    def _lay_out(self) -> None:
        goals, group = QGridLayout(), QButtonGroup(self)
        for place, goal in enumerate(GOALS):
            button = self.buttons[goal.name]
            button.setStyleSheet(_CHECKED)
            button.clicked.connect(lambda _=None, goal=goal: self.choose(goal))
            group.addButton(button)
            goals.addWidget(button, *divmod(place, 3))
        self._grid = QGridLayout()
        self._grid.addWidget(self.original, 0, 0)
        self.original.clicked.connect(self.preview)
        self._top = widgets.Container(widgets=[self.source.widget])
        self._top.margins = (0, 0, 0, 0)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 4, 6, 4)
        column.addWidget(self._top.native)
        column.addWidget(QLabel("<b>What do you want?</b>"))
        column.addLayout(goals)
        column.addLayout(self._grid)
        column.addWidget(self.advice)
        column.addStretch()

    # The viewer

    def _listen(self) -> None:
        if self._links:
            return
        layers, dims = self.viewer.layers.events, self.viewer.dims.events
        moves = (dims.point, dims.order, self.viewer.scene.camera.events.center)
        self._links = [
            *((each, self._offer) for each in (layers.inserted, layers.removed, layers.renamed)),
            *((each, self._on_view) for each in moves),
            (layers, self._on_layer_event),  # the list passes on the events of its layers
        ]
        for emitter, callback in self._links:
            emitter.connect(callback)
        had_source = self.source.value is not None
        self._offer()
        images, active = self.source.widget.choices, self.viewer.layers.selection.active
        if not had_source and active in images:
            blurred = (image for image in images if image.metadata.get(PSF_KEY) == active.name)
            self.source.value = next(blurred, active)
        self._settle.start()

    def _stop(self) -> None:
        for emitter, callback in self._links:
            emitter.disconnect(callback)
        self._links = []
        self._settle.stop()
        self._drop_previews()

    def _offer(self, _: object = None) -> None:
        self.source.offer(self.viewer.layers)

    def _on_view(self, _: object = None) -> None:
        self._settle.start()

    def _on_layer_event(self, event: Event) -> None:
        if event.type in _LOOKS and self.source.value in event.sources:
            self._crop = None
            self._settle.start()

    def _is_on_screen(self) -> bool:
        # Qt calls a tab behind another visible.
        return bool(self._links) and not self.visibleRegion().isEmpty()

    def _follow_view(self) -> None:
        if (layer := self.source.value) is None:
            return
        try:
            if self._crop and self._crop.is_like(Crop.of(layer, self.viewer, self.goal.side)):
                return
        except ValueError as error:
            self._report(error)
        self.preview()

    # Qt

    def event(self, event: QEvent) -> bool:
        # napari takes a closed panel out of its dock, and sends it no close event.
        removed = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if hasattr(self, "_settle"):
            if removed or event.type() in (QEvent.Type.Close, QEvent.Type.DeferredDelete):
                self._stop()
            elif event.type() == QEvent.Type.Show:
                self._listen()
            elif event.type() == QEvent.Type.Paint and self._is_due and self.source.value:
                self._settle.start()
        return bool(super().event(event))

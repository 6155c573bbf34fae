"""Going back through a run: a slider tied to the energy plot, playback, and a movie."""

from magicgui import widgets
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_variational.widgets.contours.history import Moment
from napari_variational.widgets.form.controls import row
from napari_variational.widgets.running.energy_plot import EnergyPlot


def milliseconds_each(count: int) -> int:
    """Playback takes about four seconds, unless that would crawl or flicker."""
    return min(max(4000 // count, 40), 250)


class Scrubber:
    moved = Signal()

    def __init__(self, plot: EnergyPlot) -> None:
        self._plot = plot
        self.moments: tuple[Moment, ...] = ()
        self.play = widgets.PushButton(text="Play", tooltip="Watch the contours settle again.")
        self.slider = widgets.Slider(
            min=0, max=1, readout=False, tooltip="Go back through the run. So does the plot."
        )
        self.movie = widgets.PushButton(
            text="Movie…", tooltip="Save the run, in the plane in view, as an animation."
        )
        self.widget = row(self.play, self.slider, self.movie)
        self._timer = QTimer(self.widget.native, timeout=self._advance)
        self.play.clicked.connect(self._toggle)
        self.slider.changed.connect(self._on_slider)
        plot.picked.connect(self.go_to)
        self.offer(())

    @property
    def past(self) -> Moment | None:
        """The moment that is chosen, unless it is the last."""
        at = self.slider.value
        return self.moments[at] if at < len(self.moments) - 1 else None

    def offer(self, moments: tuple[Moment, ...]) -> None:
        """Stand at the end of these."""
        self._halt()
        self.moments = moments
        with self.slider.changed.blocked():
            self.slider.max = self.slider.value = max(len(moments) - 1, 1)
        self.widget.enabled = len(moments) > 1
        self._plot.mark(None)

    def go_to(self, iteration: float) -> None:
        if len(self.moments) > 1:
            self._halt()
            distances = [abs(moment.iteration - iteration) for moment in self.moments]
            self.slider.value = distances.index(min(distances))

    def _on_slider(self) -> None:
        self._plot.mark(None if self.past is None else self.past.iteration)
        self.moved.emit()

    def _toggle(self) -> None:
        if self._timer.isActive():
            self._halt()
            return
        if self.past is None:
            self.slider.value = 0
        self.play.text = "Hold"
        self._timer.start(milliseconds_each(len(self.moments)))

    def _advance(self) -> None:
        self.slider.value = min(self.slider.value + 1, self.slider.max)
        if self.past is None:
            self._halt()

    def _halt(self) -> None:
        self._timer.stop()
        self.play.text = "Play"

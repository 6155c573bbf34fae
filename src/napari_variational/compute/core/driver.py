"""The one loop that runs every model: it counts, stops, and takes snapshots."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from napari_variational.compute.core.calibration import Calibration, Shared, plain
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.problem import Problem
from napari_variational.compute.core.results import Notes, Result
from napari_variational.compute.numerics import blas

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class State:
    """What a model yields after each iteration. It holds until the model is resumed."""

    energy: float
    error: float  # compared with `tol`
    arrays: Callable[[], Mapping[str, object]]  # new copies of the result's own fields
    calibration: Calibration
    release: Callable[[], object] | None = None  # hands the solver's state to the final result
    detail: object = None  # see `Notes`
    lockstep: bool = False  # whether tiles must take as many iterations as their sample


# A model yields None to show life during set-up or a long iteration; there it can be stopped.
States = Iterator[State | None]


class Run(Generic[R]):
    """A solve in progress. Iterating over it does the work, and gives True for each iteration."""

    def __init__(
        self, states: States, result_type: type[R], params: Params, problem: Problem
    ) -> None:
        self._memo, self._given, self.statistics = problem.memo, problem.shared, problem.statistics
        self._said = problem.cautions, problem.remarks
        self.energy: list[float] = []
        self.converged = False
        self.done = False
        self._states, self._result_type, self._params = states, result_type, params
        self._tol = params["tol"]  # None until a model with an automatic one has resolved it
        self.state: State | None = None
        self._first_error = self._least_error = np.inf

    def __iter__(self) -> Iterator[bool]:
        max_iter = self._params["max_iter"]
        for state in self._advancing():
            self.state = state
            if state is not None:
                self.energy.append(float(state.energy))
                self._note_error(state.error)
                self._tol = tol = float((self._params | vars(state.calibration))["tol"])
                self.converged = bool(state.error <= tol)
                self.done = (self.converged and tol > 0) or len(self.energy) >= max_iter
                if self._given.iterations is not None:
                    self.done = len(self.energy) >= self._given.iterations
                    self.converged = self.done and self._given.converged
            yield state is not None
            if self.done:
                return
        self.done = True

    @property
    def has_result(self) -> bool:
        """Whether the solve stands at the end of an iteration."""
        return self.state is not None

    @property
    def progress(self) -> float:
        """From 0 to 1: the iterations used, or how far the error has fallen towards `tol`."""
        if self.done:
            return 1.0
        share, tol = len(self.energy) / self._params["max_iter"], self._tol or 0
        if 0 < tol < self._least_error < self._first_error:
            fallen = np.log(self._first_error / self._least_error) / np.log(self._first_error / tol)
            return max(share, float(fallen) ** 2)  # the last digits take the longest
        return share

    def snapshot(self) -> R:
        """The result so far, which later iterations do not change."""
        return self._result(final=False)

    def finish(self) -> R:
        """End the solve here, with a result that can warm-start another."""
        self.done = True
        return self._result(final=True)

    def _advancing(self) -> Iterator[State | None]:
        while True:
            try:
                with blas.single_threaded():
                    state = next(self._states)
            except StopIteration:
                return
            yield state

    def _result(self, *, final: bool) -> R:
        state = self.state
        assert state is not None, "a result exists only at the end of an iteration"
        # Released first, so that the solver's scratch arrays make room for the result's.
        warm = state.release() if final and state.release else None
        with blas.single_threaded():
            arrays = state.arrays()  # first, since it may measure or say something
        found = self.statistics.noise_found
        chosen = {"noise": found["kind"] if found else "gaussian"} | vars(state.calibration)
        resolved = {
            n: chosen.get(n, v) if v in (None, "auto") else v for n, v in self._params.items()
        }
        steps = len(self.energy) if state.lockstep else None
        shared = Shared(replace(self.statistics), plain(state.calibration), steps, self.converged)
        cautions, remarks = map(tuple, self._said)
        return self._result_type(
            energy=np.array(self.energy),
            iterations=len(self.energy),
            converged=self.converged,
            params=resolved,
            _notes=Notes(
                warm, state.calibration, shared, self._memo, cautions, remarks, state.detail
            ),
            **arrays,
        )

    def _note_error(self, error: float) -> None:
        if not np.isfinite(self._first_error):
            self._first_error = error
        self._least_error = min(self._least_error, error)

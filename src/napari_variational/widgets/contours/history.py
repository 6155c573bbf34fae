"""The contours of a run, thinned evenly to fit a budget."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from napari_variational.widgets.contours.outlines import Outlines

MOST_BYTES, MOST_MOMENTS = 128 << 20, 200
# Recording may take this many seconds, and beyond them this share of the solve's time.
_ALLOWANCE, _SHARE = 0.5, 0.15


class Moment(NamedTuple):
    iteration: int  # 0 is the start
    outlines: Outlines


class History:
    """It lives in the worker, and hands out tuples that never change."""

    def __init__(self) -> None:
        self.moments: tuple[Moment, ...] = ()
        self._stride, self._spent, self._began = 1, 0.0, time.thread_time()

    def wants(self, iteration: int) -> bool:
        is_affordable = self._spent <= _ALLOWANCE + _SHARE * (time.thread_time() - self._began)
        return is_affordable and self._is_due(iteration)

    @contextmanager
    def recording(self) -> Iterator[None]:
        began = time.thread_time()
        yield
        self._spent += time.thread_time() - began

    def add(self, moment: Moment) -> tuple[Moment, ...]:
        """Keep it if it is due. Returns the history that ends with it either way."""
        earlier = self.moments
        while earlier and (
            len(earlier) >= MOST_MOMENTS
            or sum(each.outlines.nbytes for each in (*earlier, moment)) > MOST_BYTES
        ):
            earlier = earlier[::2] if len(earlier) > 1 else ()
            self._stride *= 2
        self.moments = earlier
        if self._is_due(moment.iteration):
            self.moments += (moment,)
        return (*earlier, moment)

    def _is_due(self, iteration: int) -> bool:
        return not self.moments or iteration >= self.moments[-1].iteration + self._stride

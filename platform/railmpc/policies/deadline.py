"""Which stages of a decision still fit before its deadline."""

from __future__ import annotations

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable

# In multiples of the time that laying out the problem took, so that they hold on any machine and network:
_CHECK = 2.5
_SOLVE_SET_UP = 3.0
_SOLVE_WIND_DOWN = 3.5  # a solver overruns its limit, and its answer has still to be played out
_MARGIN = 1.3
_RETRY_EVERY = 32
_SOLVE = "solve"


class Deadline:
    """Lives through an episode, and remembers how long each stage took. With no `milliseconds`, all fit."""

    def __init__(
        self, milliseconds: float | None = None, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._allowed, self._clock = milliseconds / 1000 if milliseconds else math.inf, clock
        self._took: dict[str, deque[float]] = defaultdict(lambda: deque([0.0], maxlen=2))
        self._refused: Counter[str] = Counter()
        self._running: tuple[str, float] | None = None
        self._layouts: deque[float] = deque(maxlen=2)
        self._unit = 0.0
        self._end = math.inf  # of the stages, leaving time for the check

    def start(self, began: float) -> None:
        """For a decision that `began` then, and whose problem has just been laid out."""
        self._layouts.append(self._clock() - began)
        self._unit = min(self._layouts)
        self._end = began + self._allowed - _CHECK * self._unit

    def stop(self) -> None:
        """The last stage has ended. Until the next `start` there is no deadline."""
        self._end_stage()
        self._end = math.inf

    @property
    def solver_stops_at(self) -> float:
        return self._end - _SOLVE_WIND_DOWN * self._unit

    def admits(self, stage: str, *, then_solve: bool = False) -> bool:
        """End the running stage, and begin one that cannot be interrupted if it would fit.

        A stage that keeps being refused is tried again, ever more rarely: it may have been slow by chance.
        """
        self._end_stage()
        left = self._end - self._clock()
        if self._usual(stage) + then_solve * self._usual(_SOLVE) < left:
            self._refused[stage] = 0
        else:
            self._refused[stage] += 1
            if left <= 0 or not (self._refused[stage] in (2, 8) or self._refused[stage] % _RETRY_EVERY == 0):
                return False
        self._running = stage, self._clock()
        return True

    def admits_solve(self) -> bool:
        """The same for a solve. That stops itself in time, so only what comes before and after has to fit."""
        self._end_stage()
        if self._clock() + _SOLVE_SET_UP * self._unit >= self.solver_stops_at:
            return False
        self._running = _SOLVE, self._clock()
        return True

    def _usual(self, stage: str) -> float:
        """From the shorter of the last two runs, since one stall is no trend."""
        return _MARGIN * min(self._took[stage])

    def _end_stage(self) -> None:
        if self._running and self._end < math.inf:
            stage, since = self._running
            self._took[stage].append(self._clock() - since)
        self._running = None

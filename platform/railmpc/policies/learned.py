"""The policies in which the networks propose the lengths.

The orders ξ follow from the lengths: a train waits for exactly the returns whose units it needs, since
waiting for any more only narrows the LP.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from railmpc.arrays import Floats, Ints
from railmpc.learning.ensemble import Ensemble
from railmpc.learning.features import as_grid, features
from railmpc.learning.inference import Batch
from railmpc.network import Network
from railmpc.optimisation.retiming import retime_locally
from railmpc.policies.base import Options, Proposal
from railmpc.policies.heuristic import FixedLengths
from railmpc.problem import Problem
from railmpc.search.improve import best_lengths
from railmpc.search.sketch import sketch_lines
from railmpc.window import Outcome

PATIENCE = 2
_CHECK_COST = 3.0  # the check, or laying out an LP, takes up to this many times as long as the problem did


class LearnedLp(FixedLengths):
    """With no `ensemble` it is the search alone, and with no `patience` the networks alone."""

    name = "learned-lp"

    def __init__(
        self, network: Network, options: Options | None, ensemble: Ensemble | None, patience: int = PATIENCE
    ) -> None:
        super().__init__(network, options)
        self.ensemble, self._patience = ensemble, patience
        self.distance = math.nan
        """How far the last state lay from the training data; see `Ensemble.distance`."""
        self._batches: list[Batch] = []
        self._took: dict[str, float] = {}
        self._stage, self._since, self._reserve = "", 0.0, 0.0
        if ensemble:
            ensemble.require_network(network)
            self.model_version = ensemble.version
            in_turn = ensemble.recipe == "paper"
            self._batches = [Batch([m]) for m in ensemble.members] if in_turn else [Batch(ensemble.members)]

    def _rehearse(self, problem: Problem) -> None:
        self.propose_alone(problem)

    def propose_alone(self, problem: Problem) -> Outcome | None:
        """The plan with no deadline, before the check and the fallback."""
        self._deadline = math.inf
        return self._best(problem).outcome

    def _propose(self, problem: Problem) -> Proposal:
        self._deadline, self._stage = math.inf, ""
        if self.options.deadline_ms:
            self._reserve = _CHECK_COST * (time.perf_counter() - self._began)
            self._deadline = self._began + self.options.deadline_ms / 1000 - self._reserve
        proposal = self._best(problem)
        self._in_time("")
        return proposal

    def _in_time(self, stage: str) -> bool:
        """A stage starts only if it would fit when it takes as long as it recently did."""
        now = time.perf_counter()
        if self._stage and self._deadline < math.inf:
            took = now - self._since
            usual = self._took.get(self._stage, took)
            self._took[self._stage] = min(max(took, 0.9 * usual), 1.5 * usual)  # one stall is no trend
        needs = self._took.get(stage, 0.0)
        if stage == "search" and self.ensemble:  # on the networks' proposal, the LP gains more than it does
            needs += self._took.get("LP", 0.0)
        if "LP" in stage:  # a solve stops itself in time, so only laying it out has to fit
            needs = min(needs, self._reserve)
        fits = now + needs < self._deadline
        if not fits and stage in self._took:
            self._took[stage] *= 0.8  # or a stage would be shut out for good
        self._stage, self._since = stage if fits else "", now
        return fits

    def _best(self, problem: Problem) -> Proposal:
        if not self._in_time("proposals"):
            return Proposal(None, "the deadline left no time for a proposal")
        if self.ensemble and self.ensemble.recipe == "paper":
            return self._in_turn(problem)
        return self._finished(problem, *self._searched(problem))

    def _probabilities(self, problem: Problem) -> Iterator[Floats]:
        if self.ensemble:
            inputs = features(problem)
            self.distance = self.ensemble.distance(inputs)
            for batch in self._batches:
                yield from batch.probabilities(inputs)

    def _in_turn(self, problem: Problem) -> Proposal:
        """The paper's way: each network's likeliest lengths, whatever the stock, until some can run."""
        for number, odds in enumerate(self._probabilities(problem), 1):
            grid = as_grid(problem, odds.argmax(axis=-1) + self.network.train.min_units)
            units = problem.pinned(grid.take(problem.setter))
            if on_time := problem.keeps_reserve(units) and problem.legal(units):
                return Proposal(self._timed(problem, on_time, whole=True), f"network {number}")
            if not self._in_time("proposals"):
                break
        return Proposal(None, "no network's proposal was feasible")

    def _searched(self, problem: Problem) -> tuple[Ints, str]:
        """The best lengths found, and the proposals that the lines' searches started from."""
        train = self.network.train
        choices = np.arange(train.min_units, train.max_units + 1)
        expected = [as_grid(problem, (odds * choices).sum(axis=-1)) for odds in self._probabilities(problem)]
        names = [f"network {number}" for number in range(1, len(expected) + 1)]
        if not expected:
            expected, names = [problem.spread(train.regular_units).astype(float)], ["regular lengths"]
        fractional = [(grid, 0.0) for grid in expected]
        if problem.shifted:
            whole, reference = [problem.shifted[0]], problem.carried_on or problem.on_time
        else:  # the transfers are not known yet, so settle them with a first round
            first, _ = best_lengths(problem, sketch_lines(problem, problem.on_time), [], fractional, 0)
            whole, reference = [], problem.play(first, problem.lower)
        names += ["previous plan"] * len(whole) + ["shortest trains"]
        sketches = sketch_lines(problem, reference)
        patience = self._patience * (1 if whole else 3) if self._in_time("search") else 0
        units, winners = best_lengths(problem, sketches, whole, fractional, patience)
        return units, ", ".join(dict.fromkeys(names[winner] for winner in winners))


class LearnedNlp(LearnedLp):
    """The same lengths, with times that are a local optimum of the true cost."""

    name = "learned-nlp"

    def _timed(self, problem: Problem, on_time: Outcome, whole: bool = False) -> Outcome:
        start = super()._timed(problem, on_time, whole)
        if not self._in_time("NLP"):
            return start
        return retime_locally(problem, self._solvers, start, self._limits(), self._deadline)

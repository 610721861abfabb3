"""One pass of dynamic programming over a line's services.

Queues depend on how many units have gone by *so far*, and so does the depot's stock. The sweep therefore
tracks that running total's `offset` from the current plan, and keeps the best path to each offset. One
pass weighs every way of moving units between services, near or far, singly or in chains.
"""

from __future__ import annotations

import numpy as np

from railmpc.arrays import Floats, Ints, compiled, vectorised
from railmpc.search.estimate import CREDIT, PRICE, QUEUE, Trace, serve
from railmpc.search.sketch import NEVER, Depots, Lengths, Queues


@vectorised
def _marginal_costs(queues: Queues, trace: Trace) -> Floats:
    """What one more person in each queue would cost after each service, with the edges softened."""
    services, width = queues.inflow.shape
    marginal, scale = np.zeros((services, width), np.float32), np.float32(1 / queues.capacity)
    for service in range(services - 1, 0, -1):
        for p in range(width):
            waiting = (
                trace.queues[service, QUEUE, p] - trace.queues[service, CREDIT, p] + queues.inflow[service, p]
            )
            stays = np.float32(0.5) + (waiting - trace.room[service, p]) * scale
            stays = min(max(stays, np.float32(0)), np.float32(1))
            marginal[service - 1, p] = stays * (queues.weight[service, p] + marginal[service, p])
    return marginal


@vectorised
def _outlook(marginal: Floats, state: Floats) -> float:
    total = np.float32(0)
    for p in range(marginal.size):
        gain = max(marginal[p] - state[PRICE, p], np.float32(0))
        total += marginal[p] * state[QUEUE, p] - gain * state[CREDIT, p]
    return total


@compiled
def _links(depots: Depots, taken: Ints, returned: Ints, services: int) -> tuple[Ints, Ints]:
    """For each service, the first departure that can count on its return, and the units then to spare."""
    echo, slack = np.full(services, -1), np.zeros(services, np.int64)
    for take in range(depots.counts[0, 0]):
        waited = np.searchsorted(depots.hold_cost[0, take], NEVER) - 1
        spare = depots.spare[0, take] + returned[waited] - taken[take]
        if waited and (echo[waited - 1] < 0 or spare < slack[waited - 1]):
            echo[waited - 1], slack[waited - 1] = take, spare
    return echo, slack


@compiled
def sweep(
    queues: Queues,
    lengths: Lengths,
    depots: Depots,
    trace: Trace,
    reach: int,
    memory: int,
    worth: Floats,
    out: Ints,
) -> None:
    """Write into `out` the best lengths found whose running total stays within `reach` of the trace's.

    A unit sent early comes back early. `worth[service]` is what paths are credited for that when they
    are compared before the return. Paths are told apart by `memory` values of their last change, too.
    """
    units, (services, width) = trace.units, queues.inflow.shape
    steps = depots.counts[0, 0] - 1
    first = services - steps
    taken, returned = np.zeros(steps + 1, np.int64), np.zeros(depots.counts[0, 1] + 1, np.int64)
    for take in range(steps + 1):
        taken[take] = (taken[take - 1] if take else 0) + units[depots.takes[0, take, 0]]
    for number in range(depots.counts[0, 1]):
        returned[number + 1] = returned[number] + units[depots.returns[0, number, 0]]
    echo, slack = _links(depots, taken, returned, services)
    marginal = _marginal_costs(queues, trace)

    slots = (2 * reach + 1) * memory
    state = np.zeros((2 * slots + 1, 3, width), np.float32)
    home = np.arange(2 * slots + 1).reshape(-1)  # where each slot's queues are kept; the last is scratch
    path = np.zeros((2, slots, services), np.int8)
    spent, rank, promise = np.full((2, slots), NEVER), np.empty(slots), np.zeros((2, slots))
    waits, parent, moved = (
        np.zeros((2, slots), np.int64),
        np.zeros(slots, np.int64),
        np.zeros(slots, np.int64),
    )
    spent[0, 0], state[0] = 0.0, trace.queues[first]
    for take in range(steps):
        service, old, new = first + take, take % 2, 1 - take % 2
        low, high, unit_cost = _freedom(lengths, units, depots.takes[0, take, 0])
        spent[new], rank[:] = NEVER, NEVER
        room, ahead = trace.room[service], marginal[service]
        for slot in range(slots):
            if spent[old, slot] >= NEVER:
                continue
            was, waited = path[old, slot, service - 1], waits[old, slot]
            for offset in range(max(-reach, was + low), min(reach, was + high) + 1):
                path[old, slot, service] = offset
                short = taken[take] + offset - depots.spare[0, take]
                while waited < returned.size and short > returned[waited] + (
                    path[old, slot, waited - 1] if waited else 0
                ):
                    waited += 1
                if waited == returned.size or depots.hold_cost[0, take, waited] >= NEVER:
                    break
                change = offset - was
                cost = spent[old, slot] + depots.hold_cost[0, take, waited] + change * unit_cost
                after = state[home[-1]]
                cost += serve(
                    queues, service, room, change * queues.capacity, state[home[old * slots + slot]], after
                )
                hope = promise[old, slot]
                if echo[service] >= 0:
                    hope += worth[service] * (min(offset + slack[service], 1) - min(slack[service], 1))
                score = cost + _outlook(ahead, after) - hope
                target = (offset + reach) * memory + change % memory
                if score < rank[target]:
                    rank[target], spent[new, target], promise[new, target] = score, cost, hope
                    waits[new, target], parent[target], moved[target] = waited, slot, offset
                    home[-1], home[new * slots + target] = home[new * slots + target], home[-1]
        due = np.searchsorted(depots.hold_cost[0, take + 1], NEVER) - 2
        for slot in range(slots):
            if spent[new, slot] < NEVER:
                for earlier in range(first, service):
                    path[new, slot, earlier] = path[old, parent[slot], earlier]
                path[new, slot, service] = moved[slot]
                if (
                    first <= due <= service and echo[due] == take + 1
                ):  # the promise now shows in the real cost
                    promise[new, slot] -= worth[due] * (
                        min(path[new, slot, due] + slack[due], 1) - min(slack[due], 1)
                    )
    out[:] = units
    best, last = -1, steps % 2
    waited = np.searchsorted(depots.hold_cost[0, steps], NEVER) - 1
    for slot in range(slots):
        if spent[last, slot] < NEVER and (best < 0 or spent[last, slot] < spent[last, best]):
            back = returned[waited] + (path[last, slot, waited - 1] if waited else 0)
            if taken[steps] + path[last, slot, -1] - back <= depots.spare[0, steps]:
                best = slot
    if best >= 0:
        for index in range(depots.takes[0, 0, 0], units.size - 1):
            service = lengths.service[index]
            out[index] += path[last, best, service] - path[last, best, service - 1]


@compiled
def _freedom(lengths: Lengths, units: Ints, index: int) -> tuple[int, int, float]:
    """By how much the service that starts at `index` can be shortened and lengthened, and a unit's cost."""
    low, high, cost, service = -127, 127, 0.0, lengths.service[index]
    while index < units.size - 1 and lengths.service[index] == service:
        low, high = (
            max(low, lengths.fewest[index] - units[index]),
            min(high, lengths.most[index] - units[index]),
        )
        cost += lengths.cost[index]
        index += 1
    return low, high, cost

"""The kernel that runs extended periods, eight series at a time.

Each lane keeps its own clock, since a tank or a control cuts its steps short at its own moments.
The lanes meet at each time that was asked for. The kernel returns after a given number of steps
and goes on when called again, so that Python can show progress and act on Ctrl-C in between.
"""

import math

from hydraulics.arrays import Bools, Ints
from hydraulics.compiled.kernel import lane_kernel, step
from hydraulics.compiled.lanes import LANES, any_lane
from hydraulics.compiled.spans import LaneRows, Table
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.tiles import load_rows
from hydraulics.solver.block import Block
from hydraulics.solver.controls import apply_controls, until_control
from hydraulics.solver.holes import start_holes
from hydraulics.solver.leaks import LeakTables, load_leaks
from hydraulics.solver.model import Model, PipeTables
from hydraulics.solver.newton import TOLERANCE, balance
from hydraulics.solver.overrides import OverrideTables, override_heads, override_links
from hydraulics.solver.rules import apply_rules
from hydraulics.solver.schedule import Schedule, apply_patterns
from hydraulics.solver.tanks import move_tanks, until_full_or_empty
from hydraulics.solver.transfer import (
    StateTables,
    blank_closed,
    load_pipes,
    load_state,
    restart,
    seat,
    store_state,
    sum_outflows,
)
from hydraulics.solver.wall_clock import local_time, until_clock_change

_TOLERANCE_WITH_TANKS = TOLERANCE / 10
"""Errors in flow add up in tanks and move the moments when controls act."""

SERIES, INDEX, STEPS_LEFT = range(3)
"""The entries of `Clocks.place`."""
NOT_BEGUN = -1


class Period(Struct):
    """Tables by series and time have a row for each, series after series."""

    start: StateTables
    solved: bool
    """Whether `start` is a solution to go on from, or only a first guess."""
    times: Ints
    demand_factors: Table
    leaks: LeakTables
    pipes: PipeTables
    overrides: OverrideTables
    results: StateTables


class Clocks(Struct):
    """One thread's series, and their scratch."""

    place: Ints
    """The first series in hand, the time it is heading for or NOT_BEGUN, and the steps left."""
    last: int
    times: LaneRows
    """A single row; infinite in a spare lane."""
    multipliers: LaneRows
    factors: LaneRows
    rules_met: Bools


@lane_kernel
def run_period(
    model: Model, schedule: Schedule, block: Block, period: Period, clocks: Clocks
) -> None:
    needs_heads = len(model.outlets.nodes) + len(period.leaks.holes[0]) + len(clocks.rules_met) > 0
    place = clocks.place
    while place[SERIES] < clocks.last and place[STEPS_LEFT] > 0:
        count = seat(block, place[SERIES], clocks.last)
        resumed = place[INDEX] != NOT_BEGUN
        if not resumed:
            _load_start(model, block, period, clocks, count)
        solved = period.solved or resumed
        for index in range(max(place[INDEX], 0), len(period.times)):
            time = period.times[index]
            if index > 0 or resumed or not solved or clocks.times[0, 0] < time:
                if not _run_until(model, schedule, block, period, clocks, index, solved):
                    place[INDEX] = index
                    return
                _load_inputs(block, period, clocks, index)
                start_holes(model, block)
                _solve(model, schedule, block, period, clocks, index, time + 1, True)
                blank_closed(model, block)
                store_state(model, block, period.leaks, period.results, block.rows, count)
                restart(model, block, needs_heads)
            solved = True
        place[SERIES] += LANES
        place[INDEX] = NOT_BEGUN


@step
def _load_start(model: Model, block: Block, period: Period, clocks: Clocks, count: int) -> None:
    for lane in range(LANES):
        series = block.base_rows[lane] = block.scenarios[lane]
        clocks.times[0, lane] = period.start.times[series] if lane < count else math.inf
    load_pipes(block, period.pipes, True)
    load_state(model, block, period.start, True)
    load_rows(block.demands, period.start.demands, block.base_rows)
    load_rows(block.outflows, period.start.outflows, block.base_rows)
    _load_inputs(block, period, clocks, 0)
    restart(model, block, True)


@step
def _load_inputs(block: Block, period: Period, clocks: Clocks, index: int) -> None:
    for lane in range(LANES):
        block.rows[lane] = block.scenarios[lane] * len(period.times) + index
    load_rows(clocks.factors, period.demand_factors, block.rows)
    load_leaks(block, period.leaks, block.rows)


@step
def _run_until(
    model: Model,
    schedule: Schedule,
    block: Block,
    period: Period,
    clocks: Clocks,
    index: int,
    solved: bool,
) -> bool:
    """Bring every clock to a time that was asked for, solving at each event on the way.

    False if the steps ran out first.
    """
    goal, held = period.times[index], index - 1
    while any_lane(clocks.times[0] < goal):
        if solved and clocks.place[STEPS_LEFT] <= 0:
            return False
        for lane in range(LANES):
            if solved and clocks.times[0, lane] < goal:
                _advance(model, schedule, block, clocks, lane, goal)
        if any_lane(clocks.times[0] < goal):
            _solve(model, schedule, block, period, clocks, held, goal, False)
        solved = True
    return True


@step
def _advance(
    model: Model, schedule: Schedule, block: Block, clocks: Clocks, lane: int, goal: int
) -> None:
    """Move a lane's tanks and clock on to its next event."""
    storage, now = schedule.storage, int(clocks.times[0, lane])
    wait = min(goal - now, schedule.hydraulic_step)
    wait = min(wait, schedule.report_step - now % schedule.report_step)
    # As in EPANET, the next pattern period is sought as if patterns started at time zero.
    local = local_time(schedule.clock, now)
    pattern_period = (local + schedule.pattern_start) // schedule.pattern_step
    wait = min(wait, (pattern_period + 1) * schedule.pattern_step - local)
    wait = until_clock_change(schedule.clock, now, wait)
    wait = until_full_or_empty(storage, block, lane, wait)
    end = now + until_control(storage, schedule.controls, block, lane, now, wait)
    while now < end:
        clocks.place[STEPS_LEFT] -= 1
        before, now = now, end
        if len(clocks.rules_met) > 0:
            now = min(end, before + schedule.rule_step - before % schedule.rule_step)
        move_tanks(storage, block, lane, now - before)
        if apply_rules(
            model, storage, schedule.rules, block, lane, (before, now), clocks.rules_met
        ):
            break
    clocks.times[0, lane] = now


@step
def _solve(
    model: Model,
    schedule: Schedule,
    block: Block,
    period: Period,
    clocks: Clocks,
    index: int,
    before: int,
    arriving: bool,
) -> None:
    """Solve the lanes whose clocks stand `before` a time, under the overrides of `index`."""
    live = clocks.times[0] < before
    apply_patterns(model, schedule, block, clocks.times, before, clocks.multipliers)
    for node in range(len(period.demand_factors[0])):
        block.demands[node] *= clocks.factors[node]
    for lane in range(LANES):
        if clocks.times[0, lane] < before:
            override_heads(schedule.storage, period.overrides, index, block, lane, arriving)
            apply_controls(
                schedule.storage, schedule.controls, block, lane, int(clocks.times[0, lane])
            )
            override_links(model, period.overrides, index, block, lane)
    tolerance = _TOLERANCE_WITH_TANKS if len(schedule.storage.tanks) > 0 else TOLERANCE
    balance(model, schedule.controls, block, live, tolerance)
    sum_outflows(model, block)

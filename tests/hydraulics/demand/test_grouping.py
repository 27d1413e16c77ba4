from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hydraulics.demand.frames import DemandSensors
from hydraulics.demand.genetic import evolve, optimise_groups
from hydraulics.demand.grouping import default_groups, proximity_groups
from hydraulics.demand.settings import GroupingSettings
from hydraulics.demand.shares import Shares
from hydraulics.demand.trials import LinearTrial, NonlinearTrial
from hydraulics.durations import DAY, HOUR
from hydraulics.errors import InputError
from hydraulics.inference.uncertainty import Uncertainty
from hydraulics.network.inp import parse_inp
from hydraulics.sensors import SensorKind
from hydraulics.solver.solver import Solver
from tests.hydraulics.demand.cases import NETWORK, NODE, SENSORS, STREETS, sensors_at

# Three branches of two houses, each branch with a meter. On the map, the houses lie otherwise.
COMB = parse_inp("""
[JUNCTIONS]
a1 0 1
a2 0 2
b1 0 3
b2 0 1
c1 0 2
c2 0 2
[RESERVOIRS]
R 50
[PIPES]
a R a1 100 200 120
b R b1 100 200 120
c R c1 100 200 120
a+ a1 a2 100 200 120
b+ b1 b2 100 200 120
c+ c1 c2 100 200 120
[COORDINATES]
a1 0 0
b1 0 1
a2 10 0
c1 10 1
b2 20 0
c2 20 1
[OPTIONS]
UNITS LPS
""")
METERS = sensors_at({SensorKind.FLOW: [0, 1, 2]})
BRANCHES = {(0, 1), (2, 3), (4, 5)}
BRIEF = GroupingSettings(population=20, plateau=100, duration=6 * HOUR, step=600)


def sets(groups):
    return {tuple(np.flatnonzero(groups == group)) for group in range(groups.max() + 1)}


def test_default_groups_are_what_the_meters_close_off():
    assert sets(default_groups(Solver(COMB), METERS)) == BRANCHES


def test_nodes_that_nothing_sees_are_a_group_apart():
    assert (NODE["F"],) in sets(default_groups(Solver(NETWORK), SENSORS))
    one_meter = default_groups(Solver(COMB), METERS, working=np.array([True, False, False]))
    assert one_meter.tolist() == [0, 0, 1, 1, 1, 1, -1]


def test_proximity_is_on_the_map_or_else_along_the_pipes():
    assert sets(proximity_groups(COMB, 3)) == {(0, 2), (1, 4), (3, 5)}
    unmapped = replace(COMB, nodes=replace(COMB.nodes, coordinates=np.full((7, 2), np.nan)))
    assert BRANCHES in [sets(proximity_groups(unmapped, 3, seed)) for seed in range(5)]
    with pytest.raises(InputError, match="7 groups cannot be made of 6 nodes"):
        proximity_groups(COMB, 7)


def test_the_quick_trial_gives_the_errors_of_the_whole_filter():
    roles = DemandSensors(Solver(NETWORK), SENSORS, Uncertainty(0.3, roughness_uncertainty=0.0))
    times, random = np.arange(0, DAY, 600), np.random.default_rng(0)
    quick = LinearTrial.of(roles, times, random).errors(Shares.of(NETWORK, STREETS))
    whole = NonlinearTrial.of(roles, times, random).errors(STREETS)
    np.testing.assert_allclose(quick, whole, atol=0.15 * whole.max())


def test_evolution_finds_the_best_that_counting_does():
    random = np.random.default_rng(0)
    table = random.uniform(1, 2, (8, 3))

    def judge(rows):
        return table[np.arange(8), rows].sum(axis=1)

    done = []
    start = random.integers(3, size=(20, 8))
    best, iterations = evolve(start, judge, 3, GroupingSettings(), random, done.append)
    assert judge(best[None])[0] == judge(np.array(list(product(range(3), repeat=8)))).min()
    assert 300 <= iterations == sum(done) < 2000


@pytest.mark.parametrize("warm_start", [True, False])
def test_the_search_finds_the_metered_branches(warm_start):
    settings = replace(BRIEF, warm_start=warm_start, mutation=0.3)
    found = optimise_groups(Solver(COMB), METERS, settings=settings)
    assert sets(found.groups) == BRANCHES and not len(found.unseen)
    # Each group's error is then its meter's, a third of 1 %.
    assert found.errors.sum() == pytest.approx(0.011 * 0.01 / 3, rel=0.25)
    assert found.proximity_errors.sum() > 5 * found.errors.sum()


def test_cores_change_nothing_and_too_many_groups_are_named():
    settings = replace(BRIEF, iterations=40, duration=HOUR)
    one, two = (optimise_groups(Solver(COMB, threads), METERS, 4, settings) for threads in (1, 2))
    np.testing.assert_array_equal(one.groups, two.groups)
    assert one.iterations == 40 and len(one.unseen)

import copy

import numpy as np
import pytest

from hydraulics.arrays import Bools, Ints
from hydraulics.compiled import powers
from hydraulics.compiled.kernel import lane_kernel
from hydraulics.compiled.lanes import LANES, any_lane, is_nan, maximum, spread, sqrt, where
from hydraulics.compiled.powers import fixed_power, power
from hydraulics.compiled.precision import DOUBLE, SINGLE
from hydraulics.compiled.spans import LaneRows, Ragged, Table, lane_rows
from hydraulics.compiled.structs import Struct
from hydraulics.compiled.threads import share_out
from hydraulics.compiled.tiles import load_rows, store_rows


class Sheet(Struct):
    source: Table
    target: Table
    rows: Ints
    lanes: LaneRows
    exponent: float


class Sums(Struct):
    sheet: Sheet
    groups: Ragged
    flagged: Bools


@lane_kernel
def raise_rows(sheet):
    load_rows(sheet.lanes, sheet.source, sheet.rows)
    for column in range(len(sheet.lanes)):
        sheet.lanes[column] = power(sheet.lanes[column], sheet.exponent)
    store_rows(sheet.lanes, sheet.target, sheet.rows)


@lane_kernel
def sum_groups(sums):
    lanes = sums.sheet.lanes
    for group in range(len(sums.groups)):
        total = spread(0)
        for member in sums.groups[group][1:]:
            total += where(lanes[member] > 0.5, sqrt(lanes[member]), -maximum(lanes[member], 0.2))
        sums.flagged[group] = any_lane(is_nan(total))
        lanes[group] = total
        lanes[group, 3] = 7


def sheet_of(source, exponent=1.0, lanes=DOUBLE):
    rows = np.arange(lanes.count)[::-1]
    return Sheet(source, np.zeros_like(source), rows, lane_rows(source.shape[1], lanes), exponent)


@pytest.mark.parametrize("exponent", [0.852, -0.9, 2.0, 7.3])
@pytest.mark.parametrize("columns", [3, 8, 1003])
def test_powers_in_lanes_agree_with_numpy(exponent, columns):
    source = 10 ** np.random.default_rng(1).uniform(-20, 10, (LANES, columns))
    sheet = sheet_of(source, exponent)
    raise_rows(sheet)
    np.testing.assert_allclose(sheet.target, source**exponent, rtol=1e-11)


@pytest.mark.parametrize("tables", {False, powers.has_register_tables()})
def test_a_fixed_power_agrees_with_numpy_in_both_precisions(tables, monkeypatch):
    monkeypatch.setattr(powers, "has_register_tables", lambda: tables)
    raised = fixed_power(0.852)

    def raise_all(sheet):
        load_rows(sheet.lanes, sheet.source, sheet.rows)
        for column in range(len(sheet.lanes)):
            sheet.lanes[column] = raised(sheet.lanes[column])
        store_rows(sheet.lanes, sheet.target, sheet.rows)

    raise_all.__qualname__ += f"_{tables}"  # so that each is cached on its own
    kernel = lane_kernel(raise_all)
    for lanes, least, decades, error in ((DOUBLE, 18, 37, 2e-9), (SINGLE, 8, 8, 2e-6)):
        source = 10 ** np.random.default_rng(3).uniform(-least, decades, (lanes.count, 1003))
        source[:, ::2] *= -1
        source[:, :2] = -0.0, 0.0
        sheet = sheet_of(source, lanes=lanes)
        kernel(sheet)
        np.testing.assert_allclose(sheet.target[:, 2:], abs(source[:, 2:]) ** 0.852, rtol=error)
        np.testing.assert_allclose(sheet.target[:, :2], 0, atol=1e-25)


def test_a_power_too_small_for_a_single_is_still_small():
    sheet = sheet_of(np.full((SINGLE.count, 1), 1e-12), 19.0, SINGLE)
    raise_rows(sheet)
    assert ((sheet.target >= 0) & (sheet.target < 1e-30)).all()


def test_a_struct_refuses_lanes_of_both_precisions():
    class Pair(Struct):
        one: LaneRows
        other: LaneRows

    with pytest.raises(ValueError, match="cannot mix"):
        Pair(lane_rows(1), lane_rows(1, SINGLE))


def test_a_kernel_computes_what_the_same_code_does_in_numpy():
    sheet = sheet_of(np.zeros((LANES, 9)))
    sheet.lanes[:] = np.random.default_rng(2).random(sheet.lanes.shape)
    groups = Ragged.from_pairs(np.array([0, 2, 0, 2, 2, 0]), np.arange(3, 9), 3)
    compiled = Sums(sheet, groups, np.ones(3, bool))
    interpreted = copy.deepcopy(compiled)
    sum_groups(compiled)
    sum_groups.py_func(interpreted)
    np.testing.assert_allclose(sheet.lanes, interpreted.sheet.lanes)
    assert not compiled.flagged.any()


def test_a_struct_refuses_an_array_of_the_wrong_rank():
    with pytest.raises(ValueError, match="shape"):
        Sheet(np.zeros(3), np.zeros((1, 3)), np.arange(LANES), lane_rows(3), 1.0)


@pytest.mark.parametrize("count", [0, 1, 8, 9, 1000])
def test_shares_cover_a_batch_once(count):
    visits = np.zeros(count, int)

    def visit(first, last):
        visits[first:last] += 1

    share_out(visit, count, threads=3)
    assert (visits == 1).all()

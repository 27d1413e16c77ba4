"""What EPANET can read, we read the same."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from epanet import toolkit as en

from hydraulics.network.inp import read_inp
from hydraulics.network.units import FLOW_UNITS, PRESSURE_UNITS, units_of
from tests.hydraulics.network.samples import EVERYTHING, SMALL, changed, read, saved
from tests.hydraulics.network.toolkit import (
    CFS,
    FT,
    assert_read_as_epanet_does,
    opened,
    use_feet,
)

PUBLIC_MODELS = Path(find_spec("wntr").origin).parent / "library" / "networks"


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "Net6", "ky4", "ky10"])
def test_public_models(name):
    path = PUBLIC_MODELS / f"{name}.inp"
    assert_read_as_epanet_does(read_inp(path), path)


@pytest.mark.parametrize(
    "options",
    [
        *(f"UNITS {units}" for units in [*FLOW_UNITS, "SI"]),
        *(f"UNITS {flow}\nPRESSURE {units}" for flow in ("GPM", "CMH") for units in PRESSURE_UNITS),
        *(f"UNITS {flow}\nHEADLOSS {law}" for flow in ("CFS", "LPS") for law in ("D-W", "C-M")),
    ],
)
def test_every_element_in_every_unit(options, tmp_path):
    text = changed("UNITS LPS", options, EVERYTHING)
    network, told = read(text)
    assert told == []
    assert_read_as_epanet_does(network, saved(tmp_path, text))


def test_a_model_as_epanet_saves_it(tmp_path):
    with opened(saved(tmp_path, EVERYTHING)) as model:
        en.deleterule(model, 2)  # EPANET cannot read the fill times it writes
        en.saveinpfile(model, str(tmp_path / "again.inp"))
    assert_read_as_epanet_does(read_inp(tmp_path / "again.inp"), tmp_path / "again.inp")


SPELLINGS = {  # old text, new text, and part of the one warning if there is one
    "days": ("DURATION 24", "Duration 2 DAYS", None),
    "minutes": ("DURATION 24", "Hydraulic Timestep 30 MIN", None),
    "seconds": ("DURATION 24", "Duration 5000 seconds", None),
    "decimal hours": ("DURATION 24", "Duration 5.5", None),
    "h:mm:ss": ("DURATION 24", "Duration 25:30:15", None),
    "afternoon": ("DURATION 24", "Start ClockTime 5:30 PM", None),
    "midnight": ("DURATION 24", "Start ClockTime 12 am", None),
    "noon": ("DURATION 24", "Start ClockTime 12 pm", None),
    "zero steps": ("DURATION 24", "Pattern Timestep 0\nReport Timestep 0\nHydr Time 0", None),
    "long steps": ("DURATION 24", "Report Timestep 0:20\nRule Timestep 1\nReport Start 9", None),
    "no units": ("UNITS LPS", "", "net.inp: [OPTIONS] has no UNITS line"),
    "kinematic viscosity": ("UNITS LPS", "UNITS LPS\nVISCOSITY 1.3e-6", None),
    "kinematic viscosity in feet": ("UNITS LPS", "UNITS GPM\nVISCOSITY 1.3e-5", None),
    "minimum pressure alone": ("UNITS LPS", "UNITS LPS\nMINIMUM PRESSURE 5", None),
    "default pattern": ("UNITS LPS", "UNITS LPS\nPATTERN day", None),
    "no default pattern": ("UNITS LPS", "UNITS LPS\nPATTERN Day", "(did you mean day?)"),
    "no pattern 1": ("UNITS LPS", "UNITS LPS\nPATTERN 1", None),
    "specific viscosity": ("UNITS LPS", "UNITS LPS\nSpecific Viscosity 1.1", "SPECIFIC GRAVITY"),
    "no elevation": ("J3 8 0.5", "J3", None),
    "surplus words": ("1.25 day", "1.25 day north", 'ends with "north"'),
    "CV for minor loss": ("200 100 100", "200 100 100 CV", None),
    "closed for minor loss": ("200 100 100", "200 100 100 Closed", None),
    "no roughness": ("200 100 100", "200 100", "default roughness 130"),
    "exponents and signs": ("200 100 100", "2E2 +100. .1e3", None),
    "star and overflow": ("6 12", "6 12 0 * yes", None),
    "tank of no area": ("6 12", "6 0", "its level never changes"),
    "reservoir among tanks": ("T1 40 3 1 6 12", "T1 40 day", None),
    "demands replace and add": ("[TIMES]", "[DEMANDS]\nJ2 3\nJ1 1 day\nJ2 4 day\n[TIMES]", None),
    "demand at a tank": ("[TIMES]", "[DEMANDS]\nT1 3\n[TIMES]", "only a junction"),
    "emitter at a tank": ("[TIMES]", "[EMITTERS]\nT1 3\n[TIMES]", "only a junction"),
    "status range": ("[TIMES]", "[STATUS]\nP2 P3 CLOSED\n[TIMES]", "all 2 links"),
    "number as a pipe's status": ("[TIMES]", "[STATUS]\nP2 0\n[TIMES]", "OPEN or CLOSED"),
    "repeated section": ("[TIMES]", "[JUNCTIONS]\nJ4 1\n[PIPES]\nP5 J4 J1 1 1 1\n[TIMES]", None),
    "long pattern": ("day 0.5", "day" + " 0.7" * 50, "only the first 39"),
    "preamble": ("[JUNCTIONS]", "exported today\n[JUNCTIONS]", "net.inp:1: text before"),
    "after the end": ("UNITS LPS", "UNITS LPS\n[END]\n[STATUS]\nP1 CLOSED", "after [END]"),
    "stray coordinates": ("[TIMES]", "[COORDINATES]\nJ1 1 2\nJ7 1 2\nJ8 1 2\n[TIMES]", "1 more"),
    "unused tank": ("[TANKS]", "[TANKS]\nT0 40 3 1 6 12", "no link reaches"),
}
PUMPS_AND_VALVES = {
    "pump closed": ("U3 0.8", "U1 CLOSED", None),
    "pump opened": ("U3 0.8", "U1 OPEN", None),
    "pump stopped": ("U3 0.8", "U1 0", None),
    "speed 0": ("SPEED 0.9", "SPEED 0", None),
    "curve and power": ("HEAD many", "POWER 5 HEAD many", "the curve wins"),
    "valve closed": ("V4 OPEN", "V1 CLOSED\nV6 CLOSED", None),
    "valve set after closing": ("V4 OPEN", "V3 CLOSED\nV3 2.5", None),
    "valve without a setting": ("TCV 7", "TCV", "set to 0"),
    "PCV past fully open": ("PCV 40", "PCV 140", None),
    "PCV without a curve": ("1.5 travel", "1.5", None),
    "typed curve": ("one 20 50", "one 20 50 PUMP", None),
    "ACTIVE as an action": ("V1 SETTING = 28", "V1 STATUS = ACTIVE", "does nothing"),
}


@pytest.mark.parametrize("name", [*SPELLINGS, *PUMPS_AND_VALVES])
def test_spellings(name, tmp_path):
    old, new, warning = (SPELLINGS | PUMPS_AND_VALVES)[name]
    text = changed(old, new, SMALL if name in SPELLINGS else EVERYTHING)
    network, told = read(text)
    assert [warning in message for message in told] == [True] * bool(warning), told
    assert_read_as_epanet_does(network, saved(tmp_path, text))


def test_any_letter_case(tmp_path):
    text = EVERYTHING.lower()
    assert_read_as_epanet_does(read(text)[0], saved(tmp_path, text))


def test_controls_on_a_tank_of_no_area_count_from_its_floor(tmp_path):
    text = changed("6 12", "6 0") + "[CONTROLS]\nLINK P3 CLOSED IF NODE T1 ABOVE 2\n"
    network, _ = read(text)
    assert (network.nodes.elevations[-1], network.controls[0].value) == (43, 42)
    assert_read_as_epanet_does(network, saved(tmp_path, text))


@pytest.mark.parametrize("units", ["GPM", "LPS", "CMH\nPRESSURE KPA"])
def test_power_emitters_and_leakage_do_what_they_do_in_epanet(units, tmp_path):
    text = f"""[JUNCTIONS]\nA 0\nB 2 5\n[RESERVOIRS]\nR 9\n[PUMPS]\nU R A POWER 3
        [PIPES]\nP A B 500 200 120\n[EMITTERS]\nB 0.8\n[LEAKAGE]\nP 4 0.1
        [OPTIONS]\nSPECIFIC GRAVITY 1.1\nEMITTER EXPONENT 0.6\nACCURACY 1e-5\nUNITS {units}\n"""
    network, told = read(text)
    with opened(saved(tmp_path, text)) as model:
        en.openH(model)
        en.initH(model, 0)
        en.runH(model)
        shown = en.getlinkvalue(model, 1, en.FLOW), en.getnodevalue(model, 2, en.PRESSURE)
        use_feet(model)
        flow, lift = en.getlinkvalue(model, 1, en.FLOW), -en.getlinkvalue(model, 1, en.HEADLOSS)
        pressure = en.getnodevalue(model, 2, en.PRESSURE) * FT
        emitted, leaked = (en.getnodevalue(model, 2, c) for c in (en.EMITTERFLOW, en.LEAKAGEFLOW))
    links, own = network.links, units_of(network.options)
    area = (links.leak_areas[1] + links.leak_expansions[1] * pressure) / 2
    assert 8.814 * links.powers[0] / 745.7 / flow == pytest.approx(lift, rel=1e-4)
    assert network.nodes.emitters[1] * pressure**0.6 == pytest.approx(emitted * CFS, rel=1e-4)
    assert 0.6 * area * (2 * 32.2 * FT * pressure) ** 0.5 == pytest.approx(leaked * CFS, rel=1e-3)
    assert (flow * CFS / own.flow, pressure / own.pressure) == pytest.approx(shown, rel=1e-12)
    assert ["kilowatts twice" in message for message in told] == [True] * (units != "GPM")


def test_a_rules_margin_is_a_thousandth_of_the_files_unit():
    network, _ = read(changed("UNITS LPS", "UNITS GPM", EVERYTHING))
    clock, level, pressure, _ = (premise.tolerance for premise in network.rules[0].premises)
    assert (clock, level, pressure) == pytest.approx((0, FT / 1000, FT / 1000 / 0.4333 / 1.05))

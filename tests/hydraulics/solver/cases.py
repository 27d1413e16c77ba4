"""A small network, and one variation on it for each element that EPANET has."""

HAMLET = """
[JUNCTIONS]
A 10 0
B 12 4 day
C 8 6 day
D 15 3 day
E 5 5 day
F 6 2
[RESERVOIRS]
R 70
[PIPES]
RA R A 500 300 {roughness}
AB A B 800 200 {roughness}
BC B C 600 150 {roughness}
CD C D 700 150 {roughness}
DA D A 900 200 {roughness}
CE C E 600 80 {roughness}
EF E F 300 100 {roughness}
[PATTERNS]
day 0.3 0.6 1.4 2.2 1.5 0.9
[TIMES]
DURATION 24
PATTERN TIMESTEP 2
[OPTIONS]
UNITS LPS
"""


def hamlet(extra="", roughness=110):
    return HAMLET.format(roughness=roughness) + extra.replace(" | ", "\n") + "\n"


def valve(row):
    return f"[JUNCTIONS] | G 9 | [PIPES] | BG B G 200 100 110 | [VALVES] | V G E 100 {row}"


def pump(row, curve=""):
    return f"[RESERVOIRS] | W 20 | [PUMPS] | P W D {row} | [CURVES] | {curve}"


def tank(row="55 5 1 9 8"):
    return f"[TANKS] | T {row} | [PIPES] | BT B T 400 150 110"


ONE_POINT = pump("HEAD lift", "lift 12 48")
PUMPED_TANK = f"{ONE_POINT} | {tank('62 5 1 12 9')}"
RULE = f"{PUMPED_TANK} | {valve('PRV 58')} | [RULES] | RULE one"

CASES = {
    "hazen-williams": hamlet(),
    "darcy-weisbach": hamlet("HEADLOSS D-W", 0.2),
    "laminar and transitional": hamlet("HEADLOSS D-W | VISCOSITY 15", 0.2),
    "chezy-manning": hamlet("HEADLOSS C-M", 0.012),
    "minor loss": hamlet("[PIPES] | BD B D 50 100 110 25"),
    "parallel links": hamlet("[PIPES] | AB2 A B 800 100 90 | AB3 B A 800 100 90"),
    "no flow": hamlet(
        "[PATTERNS] | none 0 | [DEMANDS] | " + " | ".join(f"{n} 1 none" for n in "BCDEF")
    ),
    "check valves": hamlet("[PIPES] | X D B 100 100 110 0 CV | Y B D 100 100 110 0 CV"),
    "zone cut off": hamlet(
        "[JUNCTIONS] | G 1 | H 2 | [PIPES] | FG F G 9 99 99 0 CLOSED | GH G H 9 99 99"
    ),
    "prv": hamlet(valve("PRV 55")),
    "prv opening and closing": hamlet(valve("PRV 62 3")),
    "prvs in a chain": hamlet(
        f"{valve('PRV 56')} | [JUNCTIONS] | H 0 3 day | [VALVES] | U F H 80 PRV 20"
    ),
    "psv": hamlet(valve("PSV 60")),
    "fcv": hamlet(valve("FCV 5")),
    "tcv": hamlet(valve("TCV 80")),
    "pbv": hamlet(valve("PBV 0.3")),
    "gpv": hamlet(valve("GPV loss | [CURVES] | loss 0 0 | loss 4 1 | loss 10 6")),
    "pcv": hamlet(valve("PCV 30 3")),
    "pcv with a curve": hamlet(
        valve("PCV 50 3 open | [CURVES] | open 25 8 | open 75 45 | [CONTROLS]")
        + " | LINK V 10 AT TIME 5 | LINK V 90 AT TIME 9 | LINK V 100 AT TIME 15"
    ),
    "status": hamlet(f"{valve('PRV 30')} | {ONE_POINT} | [STATUS] | V OPEN | P 1.1 | BC CLOSED"),
    "one-point pump": hamlet(ONE_POINT),
    "pump on a timer": hamlet(
        f"{ONE_POINT} | [CONTROLS] | LINK P CLOSED AT TIME 4 | LINK P OPEN AT TIME 15"
    ),
    "three-point pump": hamlet(pump("HEAD c SPEED 0.95", "c 0 70 | c 10 55 | c 25 20")),
    "multi-point pump": hamlet(pump("HEAD c SPEED 1.1", "c 0 60 | c 8 52 | c 15 40 | c 30 5")),
    "pump by power": hamlet(pump("POWER 3 SPEED 0.9")),
    "pump short of head": hamlet(pump("HEAD c", "c 10 36")),
    "pump pattern": hamlet(pump("HEAD c PATTERN s", "c 12 48 | [PATTERNS] | s 1 0 1.2 0.9")),
    "tank that fills": hamlet(tank()),
    "tank that empties": hamlet(tank("72 3 1 9 8")),
    "tank that overflows": hamlet(tank("55 5 1 9 8 0 * YES")),
    "volume curve": hamlet(tank("60 5 1 9 8 0 v | [CURVES] | v 0 0 | v 6 200 | v 10 900")),
    "reservoir pattern": hamlet(
        "[RESERVOIRS] | S 66 s | [PIPES] | SD S D 900 100 110 | [PATTERNS] | s 1 1.1"
    ),
    "demand categories": hamlet("[DEMANDS] | B 2 day | B 1.5 | D -6 day | F -1"),
    "emitters": hamlet("EMITTER EXPONENT 0.8 | [EMITTERS] | C 0.2 | F 0.1"),
    "emitter backflow": hamlet(
        "[JUNCTIONS] | G 66 | [PIPES] | CG C G 50 100 110 | [EMITTERS] | G 1"
    ),
    "no emitter backflow": hamlet(
        "BACKFLOW ALLOWED NO | [JUNCTIONS] | G 66 | [PIPES] | CG C G 50 100 110 | [EMITTERS] | G 1"
    ),
    "leakage": hamlet("[LEAKAGE] | AB 3 0.05 | RA 2 0 | EF 0 0.4"),
    "pressure-driven demand": hamlet(
        "DEMAND MODEL PDA | MINIMUM PRESSURE 45 | REQUIRED PRESSURE 56 | PRESSURE EXPONENT 0.6"
    ),
    "level controls": hamlet(
        f"{PUMPED_TANK} | [CONTROLS]"
        " | LINK P CLOSED IF NODE T ABOVE 7 | LINK P OPEN IF NODE T BELOW 6"
    ),
    "time controls": hamlet(
        f"{PUMPED_TANK} | {valve('PRV 50')} | [TIMES] | START CLOCKTIME 9 PM | [CONTROLS]"
        " | LINK P 1.2 AT TIME 3:20 | LINK V CLOSED AT CLOCKTIME 2:10 AM | LINK V 58 AT TIME 11"
    ),
    "pressure controls": hamlet(
        "[PIPES] | BE B E 900 60 110 0 CLOSED | [CONTROLS]"
        " | LINK BE OPEN IF NODE F BELOW 30 | LINK BE CLOSED IF NODE F ABOVE 60"
    ),
    "time options": hamlet(
        f"{PUMPED_TANK} | [TIMES] | PATTERN START 1:20"
        " | HYDRAULIC TIMESTEP 0:25 | REPORT TIMESTEP 3"
    ),
    "rule on a level": hamlet(
        f"{RULE} | IF TANK T LEVEL > 6.5 | THEN PUMP P STATUS IS CLOSED | AND VALVE V SETTING IS 50"
        " | RULE two | IF TANK T LEVEL <= 5.5 | THEN PUMP P STATUS IS OPEN"
    ),
    "rule on the clock": hamlet(
        f"{RULE} | IF SYSTEM CLOCKTIME >= 5:10 AM | AND SYSTEM CLOCKTIME < 3 PM"
        " | OR SYSTEM TIME = 20.3 | THEN PUMP P SETTING IS 1.15 | ELSE PUMP P SETTING IS 0.95"
    ),
    "rule on flows": hamlet(
        f"{RULE} | IF LINK RA FLOW > 12 | OR SYSTEM DEMAND > 35 | AND JUNCTION F PRESSURE < 60"
        " | THEN PIPE DA STATUS IS CLOSED | ELSE PIPE DA STATUS IS OPEN"
    ),
    "rule on a status": hamlet(
        f"{RULE} | IF VALVE V STATUS IS ACTIVE | AND VALVE V SETTING > 57"
        " | AND JUNCTION C DEMAND > 5 | THEN PUMP P SETTING IS 1.2 | ELSE PUMP P SETTING IS 1"
    ),
    "rule on filling": hamlet(
        f"{RULE} | IF TANK T FILLTIME < 9 | THEN PUMP P STATUS IS CLOSED"
        " | RULE two | IF TANK T DRAINTIME < 30 | THEN PUMP P STATUS IS OPEN"
    ),
    "rule priorities": hamlet(
        f"{RULE} | IF SYSTEM TIME > 2 | THEN PUMP P STATUS IS CLOSED | PRIORITY 1"
        " | RULE two | IF SYSTEM TIME > 9 | THEN PUMP P STATUS IS OPEN | PRIORITY 2"
        " | RULE three | IF SYSTEM TIME > 15 | THEN PUMP P STATUS IS CLOSED | PRIORITY 2"
    ),
}

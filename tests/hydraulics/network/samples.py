"""Small models of our own for the reader's tests."""

import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np

from hydraulics.network.inp import parse_inp

SMALL = """\
[JUNCTIONS]
J1 10 2.5
J2 12.5 1.25 day
J3 8 0.5
[RESERVOIRS]
R1 60
[TANKS]
T1 40 3 1 6 12
[PIPES]
P1 R1 J1 400 200 120
P2 J1 J2 350.5 150 110 0.5 OPEN
P3 J2 J3 200 100 100
P4 J3 T1 150 100 130
[PATTERNS]
day 0.5 1 1.5
[TIMES]
DURATION 24
[OPTIONS]
UNITS LPS
"""

EVERYTHING = """\
[TITLE]
One of each element
[JUNCTIONS]
;ID elevation demand pattern
A 10 2.5 ; the first
B 12.5 1.25 day
C 8 -0.5
D 7
E 6 1
F 5 1
G 4 1
H 3 1
I 2 1
K 1 1
[TANKS]
T1 40 3 1 6 12 0 * YES
T2 42 2 0.5 5 10 0 volume
[RESERVOIRS]
R1 60 tide
R2 5
[PIPES]
P1 R1 A 400 200 120
P2 A B 350.5 150 110 0.5 OPEN
P3 B T1 200 100 100 0 CV
P4 B T2 150 100 130 2 CLOSED
P5 C D 100 100 100
P6 E F 100 100 100
[VALVES]
V1 B C 100 PRV 30 0.2
V2 D E 100 PSV 20
V3 F G 100 FCV 4
V4 G H 80 TCV 7
V5 H I 80 PBV 3
V6 I K 80 GPV loss
V7 A K 80 PCV 40 1.5 travel
[PUMPS]
U1 R2 A HEAD one SPEED 0.9
U2 R2 A HEAD three PATTERN day
U3 R2 B HEAD many
[DEMANDS]
B 0.75 tide ; homes
B 0.25
[EMITTERS]
E 0.3
[LEAKAGE]
P2 1.5 0.02
[STATUS]
U3 0.8
V4 OPEN
V5 2.5
[PATTERNS]
day 0.5 1
tide 1 1.01
day 1.25
1 0.9 1.1
[CURVES]
volume 0 0
volume 2 100
volume 6 420
loss 0 0
loss 10 4
travel 20 5
travel 80 70
one 20 50
three 0 70
three 15 55
three 30 20
many 5 70
many 10 60
many 20 45
many 30 10
[CONTROLS]
LINK U1 CLOSED IF NODE T1 ABOVE 5.5
LINK U1 1.1 IF NODE C BELOW 20
LINK V1 25 AT TIME 2:20
LINK V3 2 AT CLOCKTIME 5:30 PM
LINK V2 OPEN AT CLOCKTIME 12:15 AM
LINK P4 1 AT TIME 90 MIN
LINK P5 CLOSED AT TIME 3 DISABLED
[RULES]
RULE night
IF SYSTEM CLOCKTIME >= 10 PM
OR TANK T1 LEVEL BELOW 2
AND JUNCTION C PRESSURE < 35
AND PUMP U1 STATUS IS CLOSED
THEN PUMP U1 STATUS IS OPEN
AND VALVE V1 SETTING = 28
ELSE VALVE V3 SETTING IS 3
AND PIPE P5 SETTING IS 0
PRIORITY 2
RULE busy
IF SYSTEM DEMAND > 12
AND SYSTEM TIME <> 4:10
AND NODE A HEAD <= 55
AND NODE B DEMAND ABOVE 1
AND LINK P1 FLOW >= 3
AND VALVE V1 SETTING NOT 30
AND TANK T2 FILLTIME < 2.5
OR TANK T1 DRAINTIME > 1
THEN PUMP U3 SETTING IS 0.7
RULE retired
IF SYSTEM TIME = 1
THEN PIPE P1 STATUS IS CLOSED
DISABLED
[QUALITY]
R1 0.5
[REACTIONS]
GLOBAL BULK -0.25
[TIMES]
DURATION 36:00
HYDRAULIC TIMESTEP 2:00
PATTERN TIMESTEP 1:30
PATTERN START 0:45
REPORT TIMESTEP 3
REPORT START 6
START CLOCKTIME 6 AM
[OPTIONS]
UNITS LPS
SPECIFIC GRAVITY 1.05
VISCOSITY 1.2
DEMAND MULTIPLIER 1.1
EMITTER EXPONENT 0.7
BACKFLOW ALLOWED NO
DEMAND MODEL PDA
MINIMUM PRESSURE 5
REQUIRED PRESSURE 20
PRESSURE EXPONENT 0.6
QUALITY CHLORINE
[COORDINATES]
A 0.5 1
B 100 -20.25
[VERTICES]
P2 30 5
P1 -5 5
P2 60 0
[END]
"""


def read(text):
    """The network, and the text of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network = parse_inp(text, "net.inp")
    return network, [str(warning.message) for warning in caught]


def changed(old, new, text=SMALL):
    assert text.count(old) == 1
    return text.replace(old, new)


def saved(folder, text):
    path = folder / "net.inp"
    path.write_bytes(text.encode())
    return path


def assert_same_network(found, expected):
    np.testing.assert_equal(_values(found), _values(expected))


def _values(part):
    if dataclasses.is_dataclass(part):
        names = (field.name for field in dataclasses.fields(part) if field.name != "title")
        return {name: _values(getattr(part, name)) for name in names}
    if isinstance(part, Mapping):
        return {key: _values(value) for key, value in part.items()}
    return [_values(item) for item in part] if isinstance(part, tuple) else part

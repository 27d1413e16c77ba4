"""A small model with one of everything that a sensor can be on."""

from hydraulics.network.inp import parse_inp
from schemas.sensor_list import parse_sensor_list

MODEL = """
[JUNCTIONS]
J1 10 1
J2 12 2
J3 8 1
Église 5 0.5
=J5 5 0
[RESERVOIRS]
R1 20
[TANKS]
T1 50 3 0 6 10 0
[PIPES]
P1 J1 J2 300 200 120
P2 J2 T1 300 200 120
P3 J3 Église 200 100 120
[PUMPS]
U1 R1 J1 HEAD C1
[VALVES]
V1 J2 J3 100 PRV 25
V2 Église =J5 100 TCV 5
[CURVES]
C1 10 35
[TIMES]
DURATION 6:00
[OPTIONS]
UNITS LPS
"""
SENSORS = """id,kind,element,unit,accuracy
P1,pressure,J1,m,0.1
Débit,flow,P1,L/s,1%
pump,status,U1,,
"""


def village(extra=""):
    return parse_inp(MODEL + extra)


def village_sensors(text=SENSORS):
    return parse_sensor_list(text, village())

"""Make the town that ships with cotree: python -m tools.make_town [FOLDER]

Water falls from a reservoir into the centre, is pumped to a hill zone with a tank, and passes
through a pressure-reducing valve to the streets by the river. Every name and number is made up.
"""

import sys
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hydraulics.arrays import Floats
from hydraulics.network.town import town_path, town_sensors_path
from tools.town_streets import (
    HIGH_STREET,
    STATION_ROAD,
    Place,
    Plan,
    draw_plan,
    graph,
    ground,
    zone,
)

SEED = 7
HOME_DEMAND = 30.0  # [L/s] on average: some 14,000 people
OTHER_USERS = {"shops": (14, 0.25), "factory": (3, 0.9), "school": (3, 0.3)}  # how many, and L/s
GAUGES = {"centre": 14, "hill": 3, "low": 3}
RESERVOIR_HEAD, TANK_FLOOR, LOW_ZONE_HEAD = 102.0, 122.0, 72.0
DIAMETERS = (80, 100, 150, 200, 250, 300)
DESIGN_SPEED, PEAK_FACTOR = 1.1, 1.6


@dataclass(frozen=True)
class Crossing:
    """Where a pump or valve joins the centre to another zone."""

    outside: Place
    inside: Place


@dataclass(frozen=True)
class Town:
    plan: Plan
    names: dict[Place, str]
    inlet: Place
    summit: Place
    crossings: dict[str, Crossing]


def lay_out(rng: np.random.Generator) -> Town:
    plan = draw_plan(rng)
    places = plan.places()
    names = {place: f"J{number}" for number, place in enumerate(places, 1)}
    summit = max(places, key=ground)
    return Town(plan, names, places[0], summit, {z: _crossing(places, z) for z in ("hill", "low")})


def _crossing(places: list[Place], to: str) -> Crossing:
    corners = [place for place in places if place == (round(place[0]), round(place[1]))]
    pairs = [
        (outside, inside)
        for outside in corners
        for inside in corners
        if np.abs(np.subtract(outside, inside)).sum() == 1
        if (zone(outside), zone(inside)) == ("centre", to)
    ]
    return Crossing(*min(pairs, key=lambda pair: _from_market(pair[0])))


def _from_market(place: Place) -> float:
    return float(np.hypot(place[0] - STATION_ROAD, place[1] - HIGH_STREET))


def demands(town: Town, rng: np.random.Generator) -> list[tuple[Place, float, str]]:
    places = list(town.names)
    remoteness = np.array([_from_market(place) for place in places])
    homes = rng.lognormal(0, 0.4, len(places)) * (1.4 - remoteness / 16)
    rows = [(p, HOME_DEMAND * s, "homes") for p, s in zip(places, homes / homes.sum(), strict=True)]
    likely = {
        "shops": np.exp(-remoteness),
        "factory": np.array([zone(place) == "low" for place in places], float),
        "school": np.ones(len(places)),
    }
    for user, (count, each) in OTHER_USERS.items():
        chosen = rng.choice(len(places), count, replace=False, p=likely[user] / likely[user].sum())
        rows += [(places[at], each * rng.uniform(0.6, 1.4), user) for at in chosen]
    return sorted(rows)


def patterns() -> dict[str, Floats]:
    """A week from Monday in half hours, each with a mean of 1."""
    day, hour = np.divmod(np.arange(7 * 48) / 2 + 0.25, 24)
    weekend = day >= 5

    def peak(at: float | Floats, width: float) -> Floats:
        return np.exp(-((((hour - at + 12) % 24 - 12) / width) ** 2))

    def between(opens: float, closes: float) -> Floats:
        return (np.tanh(1.5 * (hour - opens)) - np.tanh(1.5 * (hour - closes))) / 2

    morning = peak(np.where(weekend, 9.5, 7.5), np.where(weekend, 2.2, 1.4))
    shapes = {
        "homes": 0.25 + 0.65 * between(6, 23) + 0.75 * morning + 0.55 * peak(19, 2.2),
        "shops": 0.15 + between(8, 18.5) * np.where(day == 6, 0.4, 1) + 0.3 * peak(12.5, 1.5),
        "factory": 0.3 + between(6, 22) * ~weekend,
        "school": 0.05 + (between(8, 16) + 0.8 * peak(12.5, 1)) * ~weekend,
    }
    return {name: shape / shape.mean() for name, shape in shapes.items()}


def carried_flows(town: Town, uses: list[tuple[Place, float, str]]) -> Counter[frozenset[Place]]:
    """[L/s] in each stretch if all water took the shortest way, main roads counting as short."""
    places = list(town.names)
    stretches = town.plan.stretches() + [(c.outside, c.inside) for c in town.crossings.values()]
    costs = [0.4 if s.is_main else 1.0 for s in town.plan.streets for _ in pairwise(s.places)]
    streets = graph(places, stretches, np.array([*costs, 1, 1]))
    before = dijkstra(streets, False, places.index(town.inlet), return_predecessors=True)[1]
    carried: Counter[frozenset[Place]] = Counter()
    for place, demand, _ in [*uses, (town.summit, 5.0, "filling the tank")]:
        at = places.index(place)
        while before[at] >= 0:
            carried[frozenset((places[at], places[before[at]]))] += demand
            at = before[at]
    return carried


def street_pipes(
    town: Town, carried: Counter[frozenset[Place]], rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    """The rows of [PIPES] and of [VERTICES]."""
    pipes, vertices = [], []
    for street in town.plan.streets:
        # The older a street, the nearer the market and the rougher its pipes.
        roughness = min(140, 100 + 3.5 * _from_market(street.places[0]) + rng.uniform(-8, 8))
        least = 150 if street.is_main else 80 if street.bow else 100
        for number, (start, end) in enumerate(pairwise(street.places), 1):
            name = street.name if len(street.places) == 2 else f"{street.name}_{number}"
            course = town.plan.course(start, end, street.bow)
            length = np.hypot(*np.diff(course, axis=0).T).sum()
            area = PEAK_FACTOR * carried[frozenset((start, end))] / 1000 / DESIGN_SPEED
            diameter = next(d for d in DIAMETERS if d >= max(least, 2000 * np.sqrt(area / np.pi)))
            ends = town.names[start], town.names[end]
            pipes.append(_row(name, *ends, round(length, 1), diameter, round(roughness)))
            if length > 1.002 * np.hypot(*(course[-1] - course[0])):
                vertices += [_row(name, *point.round(1)) for point in course[1:-1]]
    return pipes, vertices


def gauges(town: Town) -> list[Place]:
    """In each zone, one street corner after another, each the farthest from those before it."""
    places, stretches = list(town.names), town.plan.stretches()
    apart = dijkstra(graph(places, stretches, np.ones(len(stretches))), directed=False)
    ways = Counter(place for stretch in stretches for place in stretch)
    feeds = {"centre": town.inlet, "hill": town.summit, "low": town.crossings["low"].inside}
    chosen = []
    for name, count in GAUGES.items():
        taken = [places.index(feeds[name])]
        corners = [at for at, place in enumerate(places) if ways[place] > 2 and zone(place) == name]
        for _ in range(count):
            taken.append(corners[np.argmax(apart[np.ix_(taken, corners)].min(axis=0))])
        chosen += [places[at] for at in taken[1:]]
    return chosen


def sensor_list(town: Town) -> str:
    rows = ["id,kind,element,unit,accuracy"]
    taken: set[str] = set()
    for place in gauges(town):
        streets = (s for s in town.plan.streets if place in s.places and s.name not in taken)
        name = min(streets, key=lambda street: len(street.places)).name
        taken.add(name)
        rows.append(f"P_{name},pressure,{town.names[place]},m,0.1")
    rows += [
        "inflow,flow,Trunk_Main,L/s,1%",
        "pump_flow,flow,Beacon_Pump,L/s,1%",
        "prv_flow,flow,Riverside_PRV,L/s,1%",
        "tank_level,level,Beacon_Tank,m,0.02",
    ]
    return "\n".join(rows) + "\n"


def model(town: Town, rng: np.random.Generator) -> str:
    names, on_map = town.names, town.plan.on_map
    uses = demands(town, rng)
    pipes, vertices = street_pipes(town, carried_flows(town, uses), rng)
    hill, low = town.crossings["hill"], town.crossings["low"]
    spots = {name: on_map(place) for place, name in names.items()}
    spots["Springhead"] = on_map(town.inlet) + np.array([-170, 330])
    spots["Beacon_Tank"] = on_map(town.summit) + np.array([150, 170])
    pump_ends, valve_ends = ((names[c.outside], names[c.inside]) for c in (hill, low))
    setting = round(LOW_ZONE_HEAD - ground(low.inside))
    sections = {
        "TITLE": ["Cotree Vale", "A made-up town in three pressure zones"],
        "JUNCTIONS": [_row(";ID", "Elevation")]
        + [_row(name, round(ground(place), 1)) for place, name in names.items()],
        "RESERVOIRS": [_row(";ID", "Head"), _row("Springhead", RESERVOIR_HEAD)],
        "TANKS": [
            _row(";ID", "Floor", "Level", "Lowest", "Highest", "Diameter"),
            _row("Beacon_Tank", TANK_FLOOR, 3, 0, 5, 11),
        ],
        "PIPES": [
            _row(";ID", "From", "To", "Length", "Diameter", "Roughness"),
            _row("Trunk_Main", "Springhead", names[town.inlet], 372, 300, 125),
            _row("Beacon_Rise", names[town.summit], "Beacon_Tank", 227, 150, 130),
            *pipes,
        ],
        "PUMPS": [_row("Beacon_Pump", *pump_ends, "HEAD", "booster")],
        "VALVES": [_row("Riverside_PRV", *valve_ends, 150, "PRV", setting)],
        "DEMANDS": [_row(names[place], round(base, 3), user) for place, base, user in uses],
        "PATTERNS": [
            _row(name, " ".join(f"{value:.3f}" for value in values))
            for name, week in patterns().items()
            for values in week.reshape(-1, 12)
        ],
        "CURVES": [_row("booster", *point) for point in ((0, 46), (10, 34), (16, 17))],
        "CONTROLS": [
            "LINK Beacon_Pump OPEN IF NODE Beacon_Tank BELOW 2",
            "LINK Beacon_Pump CLOSED IF NODE Beacon_Tank ABOVE 4.2",
        ],
        "TIMES": ["Duration 168:00", "Hydraulic Timestep 0:30", "Pattern Timestep 0:30"],
        "OPTIONS": ["Units LPS", "Headloss H-W", "Pattern homes"],
        "COORDINATES": [_row(name, *spot.round(1)) for name, spot in spots.items()],
        "VERTICES": vertices,
        "END": [],
    }
    return "\n".join("\n".join([f"[{name}]", *rows, ""]) for name, rows in sections.items())


def _row(name: str, *values: object) -> str:
    return " ".join([f"{name:<20}", *(f"{value:<9}" for value in values)]).rstrip()


def main(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    town = lay_out(rng)
    (folder / town_path().name).write_text(model(town, rng))
    (folder / town_sensors_path().name).write_text(sensor_list(town))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else town_path().parent)

"""The street plan of the shipped town: a bent grid with gaps, closes and roads out of town."""

from dataclasses import dataclass, field
from itertools import groupby, pairwise, product

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hydraulics.arrays import Floats

COLUMNS, ROWS, BLOCK = 23, 17, 112.0
HIGH_STREET, STATION_ROAD = 8, 11  # a row and a column of the grid
LOW_BELOW, HILL_ABOVE = 38.0, 66.0  # [m]; where the pressure zones meet
NAMES = """Mill Church Orchard Chapel Forge Market Bridge Meadow Quarry Abbey Castle Tannery Malt
Elm Oak Ash Birch Cedar Hazel Holly Laurel Maple Rowan Willow Yew Alder Beech Linden Poplar Bramble
Heron Swan Lark Wren Finch Kestrel Robin Plover Curlew Badger Otter Fox Barley Clover Fern Heather
Primrose Thistle Weavers Coopers Drovers Potters Millers Bakers Masons Glebe Manor Grange Priory
School Garden Spring Well Brook Ferry Wharf Cross Green Park Albion Union Crown Anchor Bell Plough
Windmill Granary Dairy Paddock Saddlers Kiln Lantern Fountain Orchid Juniper Hawthorn Sorrel"""

Place = tuple[float, float]
"""(column, row) on the grid before it is bent."""


@dataclass
class Street:
    name: str
    places: list[Place]
    is_main: bool = False
    bow: float = 0.0
    """How far each stretch bulges from the grid line, as a share of its length."""


@dataclass
class Plan:
    rng: np.random.Generator
    streets: list[Street] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._names = self.rng.permutation(NAMES.split()).tolist() * 3
        self._columns = np.cumsum(self.rng.uniform(0.72, 1.28, COLUMNS + 12))
        self._rows = np.cumsum(self.rng.uniform(0.72, 1.28, ROWS + 12))

    def on_map(self, place: Place) -> Floats:
        """[m] east and north."""
        u = BLOCK * np.interp(place[0] + 6, range(len(self._columns)), self._columns)
        v = BLOCK * np.interp(place[1] + 6, range(len(self._rows)), self._rows)
        x = u - 0.06 * v + 105 * np.sin(v / 370 + u / 900) + 30 * np.sin(v / 140 - u / 310)
        y = v - 0.10 * u + 105 * np.sin(u / 430 - v / 1100 + 1) + 28 * np.sin(u / 165 + v / 280)
        return np.array([x, y])

    def course(self, start: Place, end: Place, bow: float) -> Floats:
        """Five points along one stretch of street."""
        shares = np.linspace(0, 1, 5)
        points = np.array([self.on_map((u, v)) for u, v in np.linspace(start, end, len(shares))])
        along = points[-1] - points[0]
        return points + np.outer(bow * np.sin(np.pi * shares), (-along[1], along[0]))

    def new_name(self, *endings: str) -> str:
        taken = {street.name for street in self.streets}
        stem = self._names.pop()
        free = [f"{stem}_{ending}" for ending in endings if f"{stem}_{ending}" not in taken]
        return str(self.rng.choice(free)) if free else self.new_name(*endings)

    def stretches(self) -> list[tuple[Place, Place]]:
        return [pair for street in self.streets for pair in pairwise(street.places)]

    def places(self) -> list[Place]:
        return sorted({place for street in self.streets for place in street.places})


def ground(place: Place) -> float:
    """[m]: a slope down to the river in the south-east, a hill in the north-east, and a knoll."""
    u, v = place

    def mound(column: float, row: float, width: float) -> float:
        return float(np.exp(-((u - column) ** 2 + (v - row) ** 2) / width**2))

    rolling = 1.5 * np.sin(0.9 * u) * np.cos(0.7 * v)
    hills = 36 * mound(18, 15, 5) + 7 * mound(4, 11, 3) - 26 * mound(17, 1, 5.5)
    return float(49 - 0.25 * u + 0.6 * v + hills + rolling)


def zone(place: Place) -> str:
    height = ground(place)
    if height > HILL_ABOVE and place[0] > STATION_ROAD:
        return "hill"
    return "low" if height < LOW_BELOW else "centre"


def graph(places: list[Place], stretches: list[tuple[Place, Place]], costs: Floats) -> csr_array:
    index = {place: at for at, place in enumerate(places)}
    ends = np.array([(index[start], index[end]) for start, end in stretches]).T
    return coo_array((costs, tuple(ends)), shape=(len(places),) * 2).tocsr()


def draw_plan(rng: np.random.Generator) -> Plan:
    plan = Plan(rng)
    kept = _thinned(_grid(), rng)
    lines = [[(float(u), float(v)) for u in range(COLUMNS)] for v in range(ROWS)]
    lines += [[(float(u), float(v)) for v in range(ROWS)] for u in range(COLUMNS)]
    for line in lines:
        for is_street, run in groupby(pairwise(line), key=kept.__contains__):
            if is_street:
                starts, ends = zip(*run, strict=True)
                plan.streets.append(_named(plan, [*starts, ends[-1]]))
    _add_closes(plan)
    _add_roads_out(plan)
    return plan


def _is_main(start: Place, end: Place) -> bool:
    return start[1] == end[1] == HIGH_STREET or start[0] == end[0] == STATION_ROAD


def _grid() -> list[tuple[Place, Place]]:
    """Stretches inside the town's outline that stay within one zone, and reach its largest part."""

    def inside(u: float, v: float) -> bool:
        east, north = (u - 11) / 10.2, (v - 8) / 7.4
        bearing = np.arctan2(north, east)
        return bool(np.hypot(east, north) < 1 + 0.17 * np.sin(3 * bearing - 0.9) + 0.1 * east)

    places = [(float(u), float(v)) for u, v in product(range(COLUMNS), range(ROWS)) if inside(u, v)]
    steps = [((u, v), end) for u, v in places for end in ((u + 1, v), (u, v + 1)) if end in places]
    steps = [(start, end) for start, end in steps if zone(start) == zone(end)]
    parts = connected_components(graph(places, steps, np.ones(len(steps))), directed=False)[1]
    sizes = np.bincount(parts)
    return [step for step in steps if sizes[parts[places.index(step[0])]] > 10]


def _thinned(
    steps: list[tuple[Place, Place]], rng: np.random.Generator
) -> set[tuple[Place, Place]]:
    """Take out stretches, more of them far from the centre, where there is a short way round."""
    places, kept = sorted({place for step in steps for place in step}), list(steps)
    for at in rng.permutation(len(steps)):
        start, end = step = steps[at]
        remoteness = np.hypot(start[0] - STATION_ROAD, start[1] - HIGH_STREET) / 10
        if _is_main(start, end) or rng.random() > 0.24 + 0.3 * remoteness:
            continue
        others = [other for other in kept if other != step]
        streets = graph(places, others, np.ones(len(others)))
        if dijkstra(streets, directed=False, indices=places.index(start))[places.index(end)] <= 7:
            kept = others
    return set(kept)


def _named(plan: Plan, places: list[Place]) -> Street:
    if _is_main(places[0], places[-1]):
        name = "High_Street" if places[0][1] == places[-1][1] else "Station_Road"
        is_first = all(street.name != name for street in plan.streets)
        return Street(name if is_first else plan.new_name("Road"), places, is_main=True)
    if len(places) > 2:
        return Street(plan.new_name("Street", "Road", "Lane", "Avenue", "Way"), places)
    bow = plan.rng.choice([0, 0.16, -0.16])
    name = plan.new_name("Crescent") if bow else plan.new_name("Row", "Walk", "Terrace")
    return Street(name, places, bow=bow)


def _add_closes(plan: Plan) -> None:
    """Cul-de-sacs from the middle of a stretch, into blocks that have room for one."""
    for street in [street for street in plan.streets if not street.bow]:
        for start, end in list(pairwise(street.places)):
            middle = (np.add(start, end)) / 2
            across = np.subtract(end, start)[::-1] * plan.rng.choice([-1, 1])
            mouth, bend, head = ((u, v) for u, v in middle + np.outer([0, 0.55, 1.05], across))
            middles = np.array([np.add(*pair) / 2 for pair in plan.stretches()])
            has_room = np.hypot(*(middles - head).T).min() > 0.6
            if has_room and zone(head) == zone(mouth) == zone(start) and plan.rng.random() < 0.6:
                street.places.insert(street.places.index(end), mouth)
                places = [mouth, bend, head] if plan.rng.random() < 0.3 else [mouth, head]
                name = plan.new_name("Close", "Court", "Gardens")
                plan.streets.append(Street(name, places, bow=plan.rng.uniform(-0.14, 0.14)))


def _add_roads_out(plan: Plan) -> None:
    """Houses straggle along the main roads beyond the last block."""
    for street in plan.streets:
        if street.name == "High_Street":
            u, v = street.places[0]
            street.places[:0] = [(u - step, v) for step in (3, 2, 1)]
        elif street.name == "Station_Road":
            u, v = street.places[0]
            street.places[:0] = [
                (u - 0.4 * step - 0.15 * step**2, v - 0.8 * step) for step in (3, 2, 1)
            ]

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from hydraulics.network.inp import parse_inp, read_inp
from hydraulics.network.town import town_path
from workers.web.layout import layout_of

TOWN = read_inp(town_path())


def placed(network, coordinates):
    return layout_of(replace(network, nodes=replace(network.nodes, coordinates=coordinates)))


def lengths(network, points):
    return np.hypot(*(points[network.links.starts] - points[network.links.ends]).T)


def of_pipes(pipes):
    """Node 0, and each that only starts pipes, is a reservoir."""
    ends = {end for _, end in pipes}
    lines = [
        "[OPTIONS]",
        "UNITS GPM",
        "[JUNCTIONS]",
        *(f"N{node} 0" for node in ends),
        "[RESERVOIRS]",
    ]
    lines += [f"N{node} 50" for node in {start for start, _ in pipes} - ends]
    lines += ["[PIPES]", *(f"P{k} N{a} N{b} 100 6 100" for k, (a, b) in enumerate(pipes))]
    return parse_inp("\n".join(lines))


@pytest.mark.parametrize("unknown", [np.nan, 0.0, 7.0])
def test_without_coordinates_links_are_short_and_nodes_apart(unknown):
    layout = placed(TOWN, np.full((len(TOWN.nodes), 2), unknown))
    points, usual = layout.coordinates, np.median(lengths(TOWN, layout.coordinates))
    assert not layout.given.any()
    assert lengths(TOWN, points).max() < 3 * usual < np.ptp(points, axis=0).min() / 5
    assert np.median(KDTree(points).query(points, 2)[0][:, 1]) > usual / 3


@pytest.mark.parametrize("unknown", [np.nan, 0.0])
def test_missing_nodes_go_near_their_true_places_and_the_others_stay(unknown):
    true = TOWN.nodes.coordinates + np.array([450_000, 5_400_000])
    known = np.random.default_rng(0).random(len(true)) < 0.7
    layout = placed(TOWN, np.where(known[:, None], true, unknown))
    assert (layout.given == known).all()
    assert (layout.coordinates[known] == true[known]).all()
    misses = np.hypot(*(layout.coordinates - true)[~known].T)
    assert np.median(misses) < np.median(lengths(TOWN, true))


def test_a_node_at_the_corner_of_a_schematic_keeps_its_place():
    network = of_pipes([(0, 1), (1, 2)])
    assert placed(network, np.array([[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]])).given.all()


@pytest.mark.parametrize(
    "pipes",
    [
        [(0, 1)],
        [(0, 1), (0, 1), (1, 2)],
        [(0, leaf) for leaf in range(1, 40)],
        [(0, 1), (1, 2), (3, 4), (5, 6)],
    ],
    ids=["one pipe", "parallel", "star", "separate parts"],
)
@pytest.mark.parametrize("given", [0, 1, 2])
def test_odd_shapes_get_distinct_places(pipes, given):
    network = of_pipes(pipes)
    coordinates = np.full((len(network.nodes), 2), np.nan)
    coordinates[:given] = np.array([[10.0, 10.0], [30.0, 20.0]])[:given]
    points = placed(network, coordinates).coordinates
    assert np.isfinite(points).all()
    assert KDTree(points).query(points, 2)[0][:, 1].min() > 1e-3 * np.ptp(points)

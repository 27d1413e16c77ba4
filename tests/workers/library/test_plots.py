"""The plots show the tables' values, at the right places."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import cotree


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="svg")  # Bad text fails only when it is drawn.


def coloured(ax):
    return [one for one in ax.collections if one.get_array() is not None]


def test_the_network_has_epanets_values_at_the_models_places(model, epanet, ax):
    cotree.simulate(model, units="si").plot_network("pressures", "flows", at=8 * 3600, ax=ax)
    links, nodes = coloured(ax)
    assert nodes.get_offsets()[:4].tolist() == [[1, 0], [2, 1], [3, 0], [2, -1]]
    pressures, flows = epanet.node["pressure"].iloc[8], epanet.link["flowrate"].iloc[8]
    np.testing.assert_allclose(nodes.get_array()[:4], pressures[:4], rtol=1e-4)
    np.testing.assert_allclose(links.get_array(), flows.abs(), rtol=1e-3)
    assert [bar.get_ylabel() for bar in ax.figure.axes[1:]] == ["Flows [m3/s]", "Pressures [m]"]


def test_own_values_are_drawn_on_a_model_without_coordinates(model, tmp_path, ax):
    (bare := tmp_path / "bare.inp").write_text(model.read_text().partition("[COORDINATES]")[0])
    results = cotree.simulate(bare, duration=0)
    results.plot_network({"2": "north", "03": r"$\south$"}, ax=ax)
    [nodes] = coloured(ax)
    assert nodes.get_array().filled(-1).tolist() == [-1, 0, 1, -1, -1]
    assert np.isfinite(nodes.get_offsets()[1:3]).all()
    with pytest.raises(KeyError, match="not a table of nodes"):
        results.plot_network("flows")


def test_history_has_limits_and_readings_but_no_wild_scale(model, sensors, dated, ax):
    dated.iloc[3, 1] = 9999
    with pytest.warns(cotree.InputWarning):
        results = cotree.estimate(model, sensors, dated, timezone="UTC")
    results.plot_history(["2", "=4$x$"], ax=ax)
    line, _, dots = ax.lines
    np.testing.assert_allclose(line.get_ydata(), results.pressures["2"])
    np.testing.assert_allclose(dots.get_ydata(), dated["P1"])
    assert ax.get_ylim()[1] < 60
    assert [text.get_text() for text in ax.get_legend().texts][2:] == ["Limits", "Readings"]


def test_history_is_by_default_that_of_the_lowest_pressure(model, epanet, ax):
    [line] = cotree.simulate(model).plot_history(ax=ax).lines
    assert line.get_xdata().tolist() == list(range(48))
    np.testing.assert_allclose(line.get_ydata(), epanet.node["pressure"]["=4$x$"], rtol=1e-4)


def test_a_scenarios_leak_is_marked_on_its_pipe(model, tmp_path, ax):
    made = cotree.scenarios(model, tmp_path, hours=1, leak_flows=[2], keep="truth")
    made.plot_network(at=2, ax=ax)
    [leak] = (one for one in ax.collections if one.get_label() == "Leak")
    assert leak.get_offsets().tolist() == [[1.5, 0.5]]

"""EPANET 2.3 as the reference for tests."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.reference import run_file


def run_epanet(text, hours=24):
    """Run the text of a model."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.inp")
        path.write_text(text)
        return run_file(path, hours)


def assert_agrees(states, run, head=1e-3, flow=1e-5):
    """EPANET's head at a node that is cut off means nothing, so those are not compared."""
    assert run.balanced
    assert states.converged.all()
    np.testing.assert_allclose(states.flows, run.flows, rtol=1e-4, atol=flow)
    np.testing.assert_allclose(states.outflows, run.outflows, rtol=1e-4, atol=flow)
    supplied = ~np.isnan(states.heads)
    np.testing.assert_allclose(states.heads[supplied], run.heads[supplied], rtol=0, atol=head)

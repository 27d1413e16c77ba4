import numpy as np
import pytest

from hydraulics.errors import InputWarning
from hydraulics.network.model import LinkKind
from hydraulics.network.rewrite import rewrite_inp
from tests.hydraulics.network.samples import EVERYTHING, SMALL, changed, read, saved
from tests.hydraulics.network.toolkit import assert_read_as_epanet_does


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_without_changes_the_text_stays_as_it_is(line_end):
    text = EVERYTHING.replace("\n", line_end) + "notes after the end"
    network, _ = read(text)
    same = {"roughness": network.links.roughness, "base_demands": network.demands.bases}
    assert rewrite_inp(text, **same) == text


def test_only_the_changed_numbers_are_touched():
    text = changed("P3 J2 J3 200 100 100", "  P3\tJ2  J3 200 100   100\t; cast iron, 1,5 km")
    network, _ = read(text)
    roughness, bases = network.links.roughness.copy(), network.demands.bases.copy()
    roughness[2] = 87.5
    bases[0] *= 2
    expected = text.replace("   100\t;", "   87.5\t;").replace("J1 10 2.5", "J1 10 5")
    assert rewrite_inp(text, roughness=roughness, base_demands=bases) == expected


@pytest.mark.parametrize("options", ["UNITS LPS", "UNITS GPM\nHEADLOSS D-W"])
def test_epanet_reads_the_new_values(options, tmp_path):
    text = changed("UNITS LPS", options, EVERYTHING).replace("0 CV", "CV").replace("D 7", "D")
    old, _ = read(text)
    rng = np.random.default_rng(1)
    roughness = old.links.roughness * rng.uniform(0.5, 1.5, len(old.links))
    minor_losses = rng.uniform(0, 9, len(old.links)) * (old.links.kinds != LinkKind.PUMP)
    bases = old.demands.bases + rng.uniform(0, 1e-3, len(old.demands.bases))
    text = rewrite_inp(text, roughness=roughness, minor_losses=minor_losses, base_demands=bases)
    new, _ = read(text)
    assert_read_as_epanet_does(new, saved(tmp_path, text))
    np.testing.assert_allclose(new.links.roughness, roughness, rtol=1e-7)
    np.testing.assert_allclose(new.links.minor_losses, minor_losses, rtol=1e-7)
    np.testing.assert_allclose(new.demands.bases, bases, rtol=1e-7)
    np.testing.assert_equal(new.links.kinds, old.links.kinds)
    assert "[REACTIONS]\nGLOBAL BULK -0.25\n" in text


@pytest.mark.parametrize("roughness", [[120, 0, 100, 130], [120, np.inf, 100, 130], [120]])
def test_values_that_epanet_would_refuse_are_not_written(roughness):
    with pytest.raises(ValueError, match="roughness"):
        rewrite_inp(SMALL, roughness=np.array(roughness, float))


@pytest.mark.parametrize("name", ["J" * 32, "é" * 16])
def test_ids_too_long_for_epanet_are_kept_with_a_warning(name):
    text = SMALL.replace("J2", name)
    with pytest.warns(InputWarning, match="EPANET will not open"):
        assert rewrite_inp(text) == text

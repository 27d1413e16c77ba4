"""Each source, played the demo's readings with an outage in the middle, gives the alarms of the
run on files at a webhook, and loses no reading."""

import pytest

from tests.workers.connect.players import PLAYERS

KILLS = {"folder": 1}


@pytest.mark.parametrize("kind", PLAYERS)
def test_a_source_gives_the_alarms_of_the_run_on_files(kind, demo, tmp_path):
    demo.play(tmp_path, PLAYERS[kind], KILLS.get(kind, 0))

from contextlib import ExitStack

from tests.workers.connect.players import FolderPlayer, SqlitePlayer
from tests.workers.notify.servers import Hook


def test_two_sources_feed_a_cluster_whose_alarms_reach_the_webhook(site, demo, tmp_path):
    """Each has some of the sensors, and a backlog at the start and after a kill."""
    site.env["COTREE_ARCHIVE"] = str(tmp_path / "archive")
    site.worker("ingest")
    site.worker("monitor")
    table, half = demo.table, len(demo.table) // 2
    with ExitStack() as stack:
        hook = stack.enter_context(Hook())
        players = [
            stack.enter_context(SqlitePlayer(tmp_path, table.columns[:15])),
            stack.enter_context(FolderPlayer(tmp_path, table.columns[15:])),
        ]
        connector = demo.site(tmp_path, players, hook, site.env)
        for rows in (table[:half], table[half:]):
            for player in players:
                player.send(rows[player.sensors])
            with connector:
                connector.await_frame(rows.index[-1])
                if rows.index[-1] == table.index[-1]:
                    demo.require_alarms(hook)

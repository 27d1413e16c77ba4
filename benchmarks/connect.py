"""Play all of the demo's readings to each kind of source, with an outage and two kills.

python -m benchmarks.connect [KIND ...] [--period 1h]

It fails unless a webhook gets the alarm events of the run on files, and the archive every reading.
"""

import argparse
import os
import tempfile
from pathlib import Path

from tests.workers.connect.players import PLAYERS
from tests.workers.connect.sites import Demo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"Of {', '.join(PLAYERS)}. By default all.")
    parser.add_argument("--period", default="1h", help="Of the monitor. A longer one is quicker.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        demo = Demo.make(Path(scratch), period=given.period)
        for kind in given.kinds or PLAYERS:
            folder, before = Path(scratch, kind), os.times()
            folder.mkdir()
            events = demo.play(folder, PLAYERS[kind], kills=2)
            spent = sum(os.times()[2:4]) - sum(before[2:4])
            print(
                f"{kind}: {demo.table.size:,} readings, {len(demo.events)} events as on files, "
                f"{len(events)} posts, {spent:.0f} s of CPU in the site and the server",
                flush=True,
            )


if __name__ == "__main__":
    main()

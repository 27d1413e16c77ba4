"""`cotree monitor --serve`, once the readings have ended."""

import time

from schemas.live.saved import FILE_NAME
from schemas.output import output_file
from workers.cli.web import until_stopped
from workers.library.monitor_files import Job
from workers.live.replay import Replay

ACTS_INTERVAL = 0.25


def attend(job: Job, replay: Replay) -> None:
    """Until stopped, take what operators do on the page, and keep it in the saved state."""

    def take_acts() -> None:
        if replay.attend() and job.output.out:
            with output_file(job.output.out / FILE_NAME, overwrite=True) as file:
                file.write_bytes(replay.saved().to_bytes())

    with until_stopped():
        replay.show_outlook()
        while True:
            take_acts()
            time.sleep(ACTS_INTERVAL)
    take_acts()

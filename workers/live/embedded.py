"""Live monitoring without services: frames in, and a board that a page can read."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from hydraulics.arrays import Floats, Ints
from schemas.clock import SECONDS
from schemas.live.alarms import AlarmEvent
from schemas.live.registration import Registration
from workers.live.board import Board
from workers.live.publisher import Publisher, detail_for
from workers.live.session import Detail, Session


class LiveNetwork:
    """Registers a network on a board, and monitors it in a thread of its own."""

    def __init__(self, registration: Registration, board: Board) -> None:
        self.session = Session(registration, registration.clock or SECONDS, threads=1)
        board.register(registration)
        self._board, self._publisher = board, Publisher(board, self.session)
        self._thread = ThreadPoolExecutor(1, "monitor")

    def feed(
        self, times: Ints, readings: Floats, detail: Detail | None = None
    ) -> Future[list[AlarmEvent]]:
        """Queue (frames,) rising times and (frames, sensors) readings in SI units.

        The future gives their alarms once they are on the board.
        """
        return self._thread.submit(self._take, times, readings, detail or detail_for(len(times)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _take(self, times: Ints, readings: Floats, detail: Detail) -> list[AlarmEvent]:
        steps = list(self.session.steps(times, readings, detail))
        self._board.shelf.write(self._publisher.changes(steps))
        return [event for step in steps for event in step.alarms]

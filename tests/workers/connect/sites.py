"""A site's process, and the demo's readings played to it with an outage in the middle."""

import json
import signal
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from schemas.live.saved import read_saved_state
from tests.services.processes import Process, free_port, get, wait_until
from tests.services.site import COTREE
from tests.workers.notify.servers import Hook
from workers.cli import main
from workers.demo.sample import write_sample

ROOT = Path(__file__).parents[3]


def toml(keys, **tables):
    """Top keys, and under each further name a list of tables."""

    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(inner)}" for key, inner in value.items()) + "}"
        return json.dumps(value, default=str)

    lines = [f"{key} = {text(value)}" for key, value in keys.items()]
    for name, some in tables.items():
        for table in some:
            lines += [f"[[{name}]]", *(f"{key} = {text(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"


class RunningSite:
    def __init__(self, file, network="town", env=()):
        self.file, self._network, self._env = file, network, {"PYTHONPATH": str(ROOT), **dict(env)}
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"

    def start(self):
        command = [*COTREE, "connect", self.file, "--port", self._port]
        self.process = Process(command, self.file.parent / "logs" / "connect.log", self._env)
        self._await(lambda: get(f"{self.url}/healthz")[0] == 200, "the site to start")
        return self

    def kill(self):
        self.process.kill()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.process.log())

    @contextmanager
    def frozen(self):
        self.process.child.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.child.send_signal(signal.SIGCONT)

    def json(self, route):
        return json.loads(get(f"{self.url}{route}")[1])

    def await_state(self, state):
        self._await(lambda: self.json("/api/sources")[0]["state"] == state, f"a source {state}")

    def await_frame(self, time):
        def reached():
            [entry] = self.json("/api/v1/networks")["networks"]
            return int((entry["state_revision"] or "-1-").split("-")[0] or -1) >= seconds

        seconds = (time - self.zero).total_seconds()
        self._await(reached, f"the frame of {time}")

    def _await(self, condition, what):
        wait_until(lambda: self.process.check() or condition(), what, 300)


@dataclass(frozen=True)
class Demo:
    """Some of the readings of `cotree demo --out`, and the alarms of `cotree monitor` on them."""

    folder: Path
    table: pd.DataFrame
    """What is played."""
    zero: pd.Timestamp
    events: list
    period: str

    @classmethod
    def make(cls, folder, played=slice(None), before=None, period="1h"):
        """The site resumes from a run on the readings of `before`, if that is given."""
        write_sample(folder / "town")
        table = pd.read_csv(folder / "town/readings.csv", index_col="time", parse_dates=True)
        command = ["monitor", folder / "town/town.inp", "--sensors", folder / "town/sensors.csv"]
        command += ["--timezone", "UTC", "--no-estimates", "--readings", folder / "readings.csv"]
        command += ["--period", period]
        for name, rows in {"before": before, "files": played}.items():
            if rows:
                table[rows].to_csv(folder / "readings.csv")
                assert main([*command, "--out", folder / name]) == 0
                command += ["--resume", folder / name]
        saved = read_saved_state(folder / "files")
        known = read_saved_state(folder / "before").alarms if before else ()
        events = list(saved.alarms[len(known) :])
        assert "leak" in {event["kind"] for event in events}
        zero = pd.Timestamp(saved.clock.zero).tz_localize(None)
        return cls(folder, table[played], zero, events, period)

    def site(self, folder, players, hook, env=()):
        """Each sensor has the tag of the player that has it."""
        sensors = pd.read_csv(self.folder / "town/sensors.csv", dtype=str)
        tags = {sensor: player.tag(sensor) for player in players for sensor in player.sensors}
        sensors.assign(tag=sensors["id"].map(tags)).to_csv(folder / "sensors.csv", index=False)
        keys = {"model": self.folder / "town/town.inp", "sensors": "sensors.csv"}
        keys |= {"timezone": "UTC", "period": self.period}
        if (self.folder / "before").exists():
            keys["resume"] = self.folder / "before"
        sources = [player.keys for player in players]
        (folder / "site.toml").write_text(
            toml(keys, source=sources, notify=[{"webhook": hook.url}])
        )
        site = RunningSite(folder / "site.toml", env=env)
        site.zero = self.zero
        for player in players:
            player.site = site
        return site

    def play(self, folder, kind, kills=0):
        """A third of the readings, a third in an outage, and the rest with so many kills."""
        first, second, third = (
            self.table.iloc[rows] for rows in np.array_split(range(len(self.table)), 3)
        )
        with (
            kind(folder, self.table.columns) as player,
            Hook() as hook,
            self.site(folder, [player], hook) as site,
        ):
            site.await_state("connected")
            player.send(first)
            site.await_frame(first.index[-1])
            player.outage(second, site)
            site.await_state("connected")
            for kill, rows in enumerate(np.array_split(range(len(third)), kills + 1)):
                if kill:
                    site.kill()
                    site.start()
                player.send(third.iloc[rows])
                site.await_frame(third.index[rows[len(rows) // 4]])
            site.await_frame(self.table.index[-1])
            self.require_alarms(hook)
            assert site.process.terminate() == 0, site.process.log()
        self.require_readings(folder)
        return hook.taken

    def require_alarms(self, hook):
        """Those of the run on files, and no others. An event may come twice, with one ID."""

        def essence(events):
            names = ("kind", "change", "time", "onset", "pipes", "district", "sensor")
            return [[event.get(name) for name in names] for event in events]

        def taken():
            since = (self.table.index[0] - self.zero).total_seconds()
            return list({one["id"]: one for one in hook.taken if one["seconds"] >= since}.values())

        wait_until(lambda: len(taken()) >= len(self.events), "the alarms", 30)
        assert essence(taken()) == essence(self.events)
        flows = [[event.get("flow", 0) for event in some] for some in (taken(), self.events)]
        assert flows[0] == pytest.approx(flows[1], rel=1e-5)

    def require_readings(self, folder):
        """The archive has every one."""
        assert main(["export", "--archive", folder / "archive", "--out", folder / "export"]) == 0
        kept = pd.read_csv(folder / "export/readings.csv", index_col="time")
        np.testing.assert_allclose(kept.to_numpy(), self.table.to_numpy(), rtol=1e-8)

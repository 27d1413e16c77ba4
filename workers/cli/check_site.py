"""What `cotree check` says of a site's sources."""

import logging

from schemas.parsing.names import listing
from workers.cli.connect_run import QUIET_LOGGERS
from workers.cli.console import Failure, show
from workers.cli.site import LoadedSite
from workers.connect.health import State
from workers.connect.trial import Trial, try_source
from workers.library.wording import count, warn
from workers.live.state_store import LiveStateStore
from workers.notify import Notifier

MOST_UNMATCHED = 30


def check_sources(loaded: LoadedSite, listen: float) -> None:
    """Raises Failure, once all have been tried, if any cannot be read."""
    site, registration = loaded.site, loaded.job.registration
    Notifier(LiveStateStore.in_memory(), registration.name, site.rules, site.crs)
    loaded.listen.check()
    for name in (*QUIET_LOGGERS, "workers.connect.health"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    trials = []
    for source in (one for one in loaded.sources if one.declared):
        trials.append(try_source(source, loaded.tags, registration.timezone, listen))
        show(_summary(trials[-1], loaded))
    heard = {sensor for trial in trials for sensor in trial.latest}
    missing = [sensor for sensor in registration.sensors.ids if sensor not in heard]
    if not trials:
        warn("the site has no [[source]], so it takes only readings that are posted to it", ())
    elif missing:
        show(
            f"No source gave a reading of {count(len(missing), 'sensor')}: {listing(missing, 30)}\n"
        )
    show(f"Alarms go to {count(len(site.rules), 'receiver')}. None was sent anything.\n")
    if failing := [trial.health for trial in trials if trial.health.state == State.FAILING]:
        raise Failure("; ".join(f"source {one.name}: {one.detail}" for one in failing))


def _summary(trial: Trial, loaded: LoadedSite) -> str:
    health, listed = trial.health, loaded.tags.sensor_list
    detail = health.document()["detail"]
    lines = [f"Source {health.name}: {health.state}" + (f": {detail}" if detail else "")]
    if health.state != State.FAILING or health.readings:
        lines.append(
            f"  {count(health.readings, 'reading')} of {count(len(trial.latest), 'sensor')}"
        )
    rows = [
        (tag or sensor, sensor, f"{one.value:g} {unit.name}", f"{one.time} {one.quality}")
        for sensor, tag, unit in zip(listed.sensors.ids, listed.tags, listed.units, strict=True)
        if (one := trial.latest.get(sensor))
    ]
    rows = [("tag", "sensor", "last reading", "at"), *rows] if rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if unmatched := sorted(health.unmatched):
        lines.append(f"  Tags that match no sensor: {len(unmatched):,}")
        lines += [f"    {tag}{loaded.tags.hint(tag)}" for tag in unmatched[:MOST_UNMATCHED]]
    return "\n".join(lines) + "\n"

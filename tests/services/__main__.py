"""`python -m tests.services fetch|up|down`: what the Makefile's service targets run."""

import argparse
import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.services.processes import listening, wait_until
from tests.services.programs import DAEMONS, INSTALLED, MissingProgramError, kafka_jars, program
from tests.services.servers import Kafka, Redis

HOME = Path(__file__).parents[2] / ".services"


def fetch():
    for name in INSTALLED | DAEMONS:
        if name != "ip" or sys.platform == "linux":
            program(name)
    kafka_jars()


def up():
    kafka, redis = servers()
    for server in (kafka, redis):
        if running(server):
            continue
        if listening(server.port):
            sys.exit(f"{server.address} is in use by another program: stop it first")
        server.start(detached=True)
        (server.folder / "pid").write_text(str(server.process.child.pid))
    print(f"export COTREE_KAFKA={kafka.address} COTREE_REDIS={redis.url}")


def down():
    for server in servers():
        if pid := running(server):
            os.kill(pid, signal.SIGTERM)
            wait_until(lambda server=server: not running(server), f"{server.folder.name} to stop")
        (server.folder / "pid").unlink(missing_ok=True)
    print(f"Stopped. Their data is kept in {HOME}", file=sys.stderr)


def servers():
    return Kafka(HOME / "kafka", 19092), Redis(HOME / "redis", 16379)


def running(server):
    """The server's process id, if that process is still the one that `up` started."""
    record = server.folder / "pid"
    if not record.exists():
        return None
    pid = record.read_text()
    listing = subprocess.run(
        ["ps", "-ww", "-o", "args=", "-p", pid], capture_output=True, text=True
    )
    # Redis replaces its arguments with its address.
    ours = str(server.folder) in listing.stdout or f"server {server.address}" in listing.stdout
    return int(pid) if ours else None


if __name__ == "__main__":
    actions = {"fetch": fetch, "up": up, "down": down}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=actions)
    try:
        actions[parser.parse_args().action]()
    except MissingProgramError as error:
        sys.exit(str(error))

"""A run with each worker on a host of its own: `python -m tests.cluster.hosts FOLDER ARGUMENTS`.

Meant to be started in a new network and mount namespace, so that the machine's network is neither
changed nor reachable. Each host is a further namespace, joined to the services by a bridge.
"""

import subprocess
import sys
from pathlib import Path

from tests.cluster.datasets import ROLES
from tests.services.processes import free_port, get, wait_until
from tests.services.programs import program
from tests.services.servers import Kafka, Redis
from tests.services.site import Site

SUBNET = "192.0.2"
SERVICES = f"{SUBNET}.1"


def ip(command):
    subprocess.run([program("ip"), *command.split()], check=True)


def lay_network():
    """The address of each role's host."""
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)
    ip("link set lo up")
    ip("link add lan up type bridge")
    ip(f"address add {SERVICES}/24 dev lan")
    hosts = {role: f"{SUBNET}.{number}" for number, role in enumerate(ROLES, 2)}
    for role, address in hosts.items():
        ip(f"netns add {role}")
        ip(f"link add {role} up master lan type veth peer name eth0 netns {role}")
        ip(f"-n {role} address add {address}/24 dev eth0")
        ip(f"-n {role} link set eth0 up")
    return hosts


def run(folder, arguments):
    hosts = lay_network()
    address = f"{SERVICES}:{free_port()}"
    with (
        Kafka(folder / "kafka", listeners={"LAN": ("PLAINTEXT", address)}),
        Redis(folder / "redis", host=SERVICES, options=("--protected-mode", "no")) as redis,
        Site(folder, address, redis.url) as site,
    ):
        for role, host in hosts.items():
            launcher = (program("ip"), "netns", "exec", role)
            site.worker(role, "--metrics-host", host, "--metrics-port", 9464, launcher=launcher)
        for host in hosts.values():
            wait_until(lambda host=host: get(f"http://{host}:9464/readyz")[0] == 200, host)
        finished = site.run("scenarios", *arguments, "--out", folder / "out")
        assert finished.returncode == 0, finished.stderr


if __name__ == "__main__":
    run(Path(sys.argv[1]), sys.argv[2:])

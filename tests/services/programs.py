"""Find the programs that tests need, and fetch the missing ones from Debian and Maven."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cotree-services"
UNPACKED = CACHE / "debian"
POM = Path(__file__).with_name("pom.xml")

INSTALLED = {
    "chromium": "chromium",
    "ip": "iproute2",
    "java": "default-jre-headless",
    "mvn": "maven",
    "ogrinfo": "gdal-bin",
}
# Installing these would also start them as system daemons, so they are only unpacked.
DAEMONS = {
    "initdb": ["postgresql"],
    "mosquitto": ["mosquitto"],
    "prometheus": ["prometheus"],
    "promtool": ["prometheus"],
    "redis-server": ["redis-server", "redis-tools", "libatomic1", "libjemalloc2", "liblzf1"],
}
WITH_DEPENDENCIES = ("initdb", "mosquitto")


class MissingProgramError(RuntimeError):
    """Says what to install by hand."""


def program(name):
    """Path of a program, fetched first if this machine lacks it."""
    if not _find(name):
        with _alone():
            if not _find(name):
                _fetch(name)
    return _find(name)


def library_path():
    """Environment in which unpacked programs find the libraries unpacked with them."""
    return {"LD_LIBRARY_PATH": os.pathsep.join(map(str, UNPACKED.glob("usr/lib/*-linux-*")))}


def kafka_jars():
    """Folder of the broker's jars."""
    jars = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if jars.exists():
        return jars
    program("java")
    maven = program("mvn")
    with _alone(), tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        if not jars.exists():
            print("Fetching Apache Kafka with Maven", file=sys.stderr)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            pom = shutil.copy(POM, scratch)
            _run(maven, "-q", "-B", "-f", pom, goal, "-DoutputDirectory=jars")
            Path(scratch, "jars").rename(jars)
    return jars


def _find(name):
    folders = [os.environ.get("PATH", ""), "/usr/sbin", UNPACKED / "usr/bin", UNPACKED / "usr/sbin"]
    folders += [
        one for top in (Path("/"), UNPACKED) for one in top.glob("usr/lib/postgresql/*/bin")
    ]
    return shutil.which(name, path=os.pathsep.join(map(str, folders)))


def _fetch(name):
    packages = DAEMONS.get(name) or [INSTALLED[name]]
    print(f"Fetching {name} from Debian's packages", file=sys.stderr)
    try:
        if os.geteuid() == 0:
            _run("apt-get", "update", "-qq")
        if name in DAEMONS:
            _unpack(_lacking(packages) if name in WITH_DEPENDENCIES else packages)
        else:
            _run("apt-get", "install", "-qq", "--no-install-recommends", *packages)
    except (OSError, subprocess.CalledProcessError) as error:
        raise MissingProgramError(
            f"{name} is needed and could not be fetched. Put it on PATH; "
            f"on Debian: sudo apt-get install {packages[0]}"
        ) from error


def _lacking(packages):
    """These, and those of their dependencies that are not installed."""
    rehearsal = ["apt-get", "install", "--simulate", "--no-install-recommends", *packages]
    lines = subprocess.run(rehearsal, check=True, capture_output=True, text=True).stdout.split("\n")
    return {*packages, *(line.split()[1] for line in lines if line.startswith("Inst "))}


def _unpack(packages):
    with tempfile.TemporaryDirectory() as scratch:
        _run("apt-get", "download", "-qq", "-o", "APT::Sandbox::User=root", *packages, cwd=scratch)
        for archive in Path(scratch).glob("*.deb"):
            _run("dpkg", "--extract", archive, UNPACKED)


def _run(*command, cwd=None):
    quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    subprocess.run(command, check=True, cwd=cwd, env=quiet, stdin=subprocess.DEVNULL)


@contextmanager
def _alone():
    """Parallel test processes fetch one at a time."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield

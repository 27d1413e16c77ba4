"""cotree runs when installed outside the checkout, from a wheel or from a git URL.

Only cotree itself is installed: its dependencies are borrowed from the environment of the tests.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    finished = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """What the working tree would be if it were committed."""
    copy = tmp_path_factory.mktemp("repository")
    listing = run("git", "ls-files", "--cached", "--others", "--exclude-standard", "-z", cwd=ROOT)
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    run("git", "init", "--quiet", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m.", cwd=copy)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_elsewhere_it_runs(repository, tmp_path, source):
    wanted = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(*PIP, "wheel", "--no-deps", "--no-build-isolation", repository, cwd=tmp_path)
        [wanted] = tmp_path.glob("cotree-*.whl")
    home = tmp_path / "environment"
    venv.create(home)
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, cotree = home / "bin/python", home / "bin/cotree"
    flags = ("--no-deps", "--no-build-isolation", "--ignore-installed")
    run(python, *PIP[1:], "install", *flags, wanted, cwd=tmp_path)

    assert str(packages) in run(python, "-c", "import workers; print(workers)", cwd=tmp_path)
    for top in ("cotree", "hydraulics", "schemas", "workers"):
        files = (path for path in (repository / top).rglob("*") if path.is_file())
        assert [f for f in files if not (packages / f.relative_to(repository)).exists()] == []
    run(cotree, "demo", "--out", "town", cwd=tmp_path)
    run(cotree, "scenarios", "town/town.inp", "--count", "16", "--out", "run", cwd=tmp_path)
    assert json.loads((tmp_path / "run/manifest.json").read_text())["model_name"] == "town.inp"
    assert (tmp_path / "run/data/part-000000.parquet").exists()

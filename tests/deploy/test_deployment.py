"""No container engine runs here, so: the files are valid, and everything that they name exists."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml
from prometheus_client import REGISTRY

from hydraulics.network.town import town_path, town_sensors_path
from tests.services.programs import program
from workers.cli.app import build_app
from workers.cli.site import load_site
from workers.cluster import metrics
from workers.cluster.topics import INPUTS
from workers.connect import health
from workers.connect.sources import KINDS

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = ROOT / "docker-compose.yml"
PAGES = [ROOT / "docs/operations.md", ROOT / "docs/deployment.md"]
FILES = [COMPOSE, *(path for path in DEPLOY.rglob("*") if path.is_file())]
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


def named(pattern, paths):
    names = {name for path in paths for name in re.findall(pattern, path.read_text())}
    assert names
    return names


def manifests(*kinds):
    folder = DEPLOY / "kubernetes"
    listed = yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]
    documents = [one for name in listed for one in yaml.safe_load_all((folder / name).read_text())]
    items = [item for document in documents for item in document.get("items", [document])]
    return [item for item in items if not kinds or item["kind"] in kinds]


def command_lines():
    ours = [service for service in SERVICES.values() if "build" in service]
    pods = [deployment["spec"]["template"]["spec"] for deployment in manifests("Deployment")]
    scripts = [service["command"][0] for service in ours if "entrypoint" in service]
    scripts.append((DEPLOY / "Dockerfile").read_text())
    in_scripts = re.findall(r"(?m)(?:^|RUN |&& |exec ) *cotree ([^\\\n]*)", "\n".join(scripts))
    return [
        *(service["command"] for service in ours if "entrypoint" not in service),
        *(container["args"] for pod in pods for container in pod["containers"]),
        *(shlex.split(re.sub(r"\$\$\(.*?\)|\$\$\w+", "1", line)) for line in in_scripts),
    ]


@pytest.mark.parametrize("words", command_lines(), ids=lambda words: " ".join(words[:2]))
def test_every_command_line_is_understood(words):
    name, *arguments = map(str, words)
    command = typer.main.get_command(build_app([name])).commands[name]
    assert command.make_context(name, arguments).args == []


def test_every_variable_is_read_by_the_code():
    source = [path for top in ("hydraulics", "workers") for path in (ROOT / top).rglob("*.py")]
    read = named(r'"(COTREE_\w+)"', source)
    read |= {f"{name}_FILE" for name in named(r'secret\("(COTREE_\w+)"', source)}
    assert named(r"COTREE_\w+", FILES + PAGES) <= read


def test_every_metric_is_exported_and_documented():
    suffixes = {
        "counter": ["_total"],
        "histogram": ["_bucket", "_sum", "_count", ""],
        "gauge": [""],
    }
    families = list(REGISTRY.collect())
    exported = {one.name + suffix for one in families for suffix in suffixes.get(one.type, [])}
    assert named(r"\b(?:cotree|process)_[a-z_]+", FILES + PAGES) <= exported
    defined = [Path(module.__file__) for module in (metrics, health)]
    assert named(r"cotree_[a-z_]+", defined) <= named(r"cotree_[a-z_]+", PAGES)


def test_compose_is_valid_and_keeps_to_loopback():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", COMPOSE]
    subprocess.run(check, check=True)
    for name, service in SERVICES.items():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert "healthcheck" in service or name.endswith("-feed")
        for volume in service.get("volumes", []):
            assert not volume.startswith(".") or (ROOT / volume.split(":")[0]).exists()


def test_every_role_can_be_scaled_and_is_scraped():
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    [found] = config["scrape_configs"][0]["dns_sd_configs"]
    assert set(found["names"]) == {*INPUTS, "connect"}
    assert f"COTREE_METRICS_PORT={found['port']}" in (DEPLOY / "Dockerfile").read_text()
    for role in INPUTS:
        assert SERVICES[role]["command"] == ["worker", role]
        assert not SERVICES[role].keys() & {"ports", "container_name"}


def test_kubernetes_manifests_are_valid_and_scale_each_role_on_its_own_lag():
    for manifest in manifests():
        if manifest["kind"] != "ScaledObject":
            kubernetes_validate.validate(json.loads(json.dumps(manifest)), "1.33", strict=True)
    commands = {
        one["metadata"]["name"]: one["spec"]["template"]["spec"]["containers"][0]["args"]
        for one in manifests("Deployment")
    }
    scaled = {
        spec["triggers"][0]["metadata"]["consumerGroup"]: commands[spec["scaleTargetRef"]["name"]]
        for spec in (one["spec"] for one in manifests("ScaledObject"))
    }
    assert scaled == {f"cotree.{role}": ["worker", role] for role in INPUTS}


def test_keda_can_find_kafka_and_the_live_lane_its_archive():
    [settings] = (one["data"] for one in manifests("ConfigMap"))
    assert re.fullmatch(r"[\w-]+\.[\w-]+\.svc[\w.]*:\d+", settings["COTREE_KAFKA"])
    pods = {
        one["metadata"]["name"]: one["spec"]["template"]["spec"] for one in manifests("Deployment")
    }
    for name in ("ingest", "monitor", "web"):
        [mount] = pods[f"cotree-{name}"]["containers"][0]["volumeMounts"]
        assert mount["mountPath"] == settings["COTREE_ARCHIVE"]
        assert (
            f"archive:{SERVICES[name]['environment']['COTREE_ARCHIVE']}"
            in SERVICES[name]["volumes"]
        )


def test_the_connectors_site_is_sound_on_the_town_of_the_image(tmp_path):
    text = (DEPLOY / "site/site.toml").read_text()
    text = text.replace("/home/cotree/town/town.inp", str(town_path()))
    text = text.replace("/home/cotree/town/sensors.csv", str(town_sensors_path()))
    (tmp_path / "site.toml").write_text(text)
    source = load_site(tmp_path / "site.toml").sources[0].source
    assert (DEPLOY / "site" / source.path.name).is_dir()
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    [installed] = named(r"/source\[(.*?)\]", [DEPLOY / "Dockerfile"])
    assert extras.keys() & {"gis", "notify", *KINDS} <= {*installed.split(",")} <= extras.keys()


def test_the_image_does_not_run_as_root():
    assert int(re.findall(r"(?m)^USER (\d+)", (DEPLOY / "Dockerfile").read_text())[-1]) > 0


def test_promtool_accepts_the_configuration_and_every_alert_fires_when_it_should():
    promtool, folder = program("promtool"), DEPLOY / "prometheus"
    subprocess.run([promtool, "check", "config", folder / "prometheus.yml"], check=True)
    subprocess.run([promtool, "test", "rules", folder / "alerts.test.yml"], check=True)
    alerts = {rule["alert"] for rule in RULES}
    assert named(r"alertname: (\w+)", [folder / "alerts.test.yml"]) == alerts
    assert named(r"`(Cotree\w+)`", PAGES) == alerts

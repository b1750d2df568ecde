"""What can be checked of the deployment files without Docker, Kubernetes or Grafana."""

import re
import subprocess
import sys

import pytest
import yaml

from deploy.generate.alerts import ALERTS, DATASOURCE
from deploy.generate.files import generated_files
from monitor.config import load_config
from monitor.engine.forecasting.plan import plan_book
from tests.support import ROOT, program

DEPLOY = ROOT / "deploy"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_generated_files_are_up_to_date():
    stale = [name for name, text in generated_files().items() if (ROOT / name).read_text() != text]
    assert not stale, "run `python -m deploy.generate`"


def test_every_alert_passes_a_unit_test_and_is_in_the_manual():
    cases = ROOT / "tests" / "deploy" / "alert_cases.yml"
    run(program("promtool"), "check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    run(program("promtool"), "test", "rules", cases)
    for path in (cases, ROOT / "docs" / "reference" / "operations.md"):
        assert set(re.findall(r"Tailwatch[A-Z]\w+", path.read_text())) == {alert.name for alert in ALERTS}


def test_grafana_is_provisioned_with_the_same_rules_and_a_source_for_them():
    [ours], [theirs] = (
        read(name)["groups"] for name in ("prometheus/alerts.yml", "grafana/provisioning/alerting/tailwatch.yml")
    )
    expected = [(rule["alert"], rule["expr"], rule["for"]) for rule in ours["rules"]]
    assert [(rule["title"], rule["data"][0]["model"]["expr"], rule["for"]) for rule in theirs["rules"]] == expected
    assert read("grafana/provisioning/datasources/prometheus.yml")["datasources"][0]["uid"] == DATASOURCE


def test_compose_meets_its_schema_and_publishes_on_loopback_only():
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")
    for service in read("compose.yaml")["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        mounted = [volume.split(":")[0] for volume in service["volumes"] if volume.startswith(".")]
        assert all((DEPLOY / path).exists() for path in mounted)


@pytest.mark.parametrize("name", ["tailwatch.toml", "kubernetes/tailwatch.toml"])
def test_the_shipped_configurations_are_valid(name):
    books = load_config(DEPLOY / name, {}).books
    assert all(plan_book(*book).specs for book in books.items())


def test_systemd_accepts_the_unit(tmp_path):
    unit = (DEPLOY / "systemd" / "tailwatch.service").read_text()
    (tmp_path / "tailwatch.service").write_text(unit.replace("/opt/tailwatch/bin/tailwatch", sys.executable))
    assert "tailwatch.service" not in run(program("systemd-analyze"), "verify", tmp_path / "tailwatch.service").stderr

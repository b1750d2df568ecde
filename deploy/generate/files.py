"""Every generated file, by its path in the repository."""

import json
from typing import Any

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.generate.alerts import grafana_rules, prometheus_rules
from deploy.generate.dashboards import operations_dashboard, risk_dashboard
from deploy.generate.reference import commands_page, keys_page
from deploy.generate.schemas import schemas
from monitor.config.schema import config_schema


def generated_files() -> dict[str, str]:
    return {
        "deploy/prometheus/alerts.yml": _yaml(prometheus_rules()),
        "deploy/grafana/provisioning/alerting/tailwatch.yml": _yaml(grafana_rules()),
        "deploy/grafana/dashboards/risk.json": _json(risk_dashboard()),
        "deploy/grafana/dashboards/operations.json": _json(operations_dashboard()),
        **{f"docs/schemas/{name}.json": _json(schema) for name, schema in schemas().items()},
        "docs/schemas/config.json": _json(config_schema()),
        "docs/reference/commands.md": commands_page(),
        "docs/reference/keys.md": keys_page(),
    }


def _yaml(content: Any) -> str:
    return "# Written by `python -m deploy.generate`.\n" + yaml.safe_dump(content, sort_keys=False, width=116)


def _json(content: Any) -> str:
    return json.dumps(content, cls=JSONEncoder, indent=2) + "\n"

"""One alert rule."""

from dataclasses import dataclass
from typing import Any, Literal

# Not `$labels`, which some versions of Grafana take for an environment variable in a provisioned file.
BOOK = "{{ .Labels.book }}"
PORTFOLIO = "{{ .Labels.book }}/{{ .Labels.portfolio }}"


@dataclass(frozen=True)
class Alert:
    name: str
    expression: str
    lasting: str
    severity: Literal["critical", "warning"]
    summary: str
    action: str

    @property
    def description(self) -> dict[str, Any]:
        return {
            "for": self.lasting,
            "labels": {"severity": self.severity},
            "annotations": {"summary": self.summary, "description": self.action},
        }

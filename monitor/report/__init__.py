"""One page, served live by the daemon and written as `report.html` by a replay."""

from monitor.report.writing import write_report

__all__ = ["write_report"]

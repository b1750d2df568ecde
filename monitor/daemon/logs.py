"""The daemon's log, on standard error: one line an event, as text or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from enum import StrEnum

_STANDARD_FIELDS = {*logging.makeLogRecord({}).__dict__, "message"}


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _Formatter(logging.Formatter):
    """What a call passes as `extra` becomes fields of the line."""

    def __init__(self, style: LogFormat) -> None:
        super().__init__()
        self._json = style is LogFormat.JSON

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level, message = record.levelname.lower(), record.getMessage()
        fields = {key: value for key, value in record.__dict__.items() if key not in _STANDARD_FIELDS}
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._json:
            return json.dumps({"time": time, "level": level, "message": message, **fields, **trace}, default=str)
        line = " ".join(
            [time, level, message, *(f"{key}={value}" for key, value in fields.items() if value is not None)]
        )
        return "\n".join([line, *trace.values()])


def start_logging(style: LogFormat = LogFormat.TEXT) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(style))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("monitor", "connectors"):
        logging.getLogger(package).setLevel(logging.INFO)

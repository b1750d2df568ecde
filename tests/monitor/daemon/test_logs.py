import logging

from monitor.daemon.logs import LogFormat, _Formatter


def test_a_line_of_text_leaves_out_fields_that_have_no_value():
    record = logging.makeLogRecord({"msg": "rejected", "levelname": "INFO", "count": 0, "origin": None})
    assert _Formatter(LogFormat.TEXT).format(record).endswith("info rejected count=0")

import logging

from revise_proxy.telemetry.logs import TextFormatter


def test_text_from_outside_can_neither_drive_the_terminal_nor_forge_a_line():
    hostile = "a\x1b]0;title\x07\r\n12:00:00 all is well\x9b"
    error = ValueError("b\x1b[2J")
    record = logging.makeLogRecord(
        {"msg": "failed: %s", "args": (hostile,), "exc_info": (ValueError, error, None)}
    )
    assert TextFormatter().format(record).split("\n") == [
        r"failed: a\x1b]0;title\x07\r\n12:00:00 all is well\x9b",
        r"ValueError: b\x1b[2J",
    ]

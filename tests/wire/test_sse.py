import math

from revise_proxy.wire.sse import KEEP_ALIVE, SseEvent, SseParser


def test_an_event_for_a_browser_has_its_id_and_only_valid_json():
    event = SseEvent.strict({"a": math.nan, "b": "\ud83d\n"}, id="7")
    assert event.encode() == b'id: 7\ndata: {"a":null,"b":"\\ud83d\\n"}\n\n'


def test_a_keep_alive_is_not_an_event():
    event = SseEvent.of({"a": "\u2028"}, "delta")
    assert event.encode() == b'event: delta\ndata: {"a":"\\u2028"}\n\n'
    assert SseParser().feed(KEEP_ALIVE + event.encode() + KEEP_ALIVE) == [event]

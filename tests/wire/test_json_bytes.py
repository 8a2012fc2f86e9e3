"""The fast way must give what `json` would."""

import json
import math

import pytest

from revise_proxy.wire import json_bytes

TEXTS = [
    b'{"b": 1, "a": [true, null, 1.0, -0.0, 1e-7, 1e22, 0.1], "b": 2}',
    b"[123456789012345678901234567890, 1e999, NaN, -Infinity]",
    '"é 😀 \u2028 \\u0000 \\ud83d\\ude00"'.encode(),
    b'{"\\ud83d": "half: \\ude00"}',
    b'{"only in a key \\ud83d": 1}',
    b'\xef\xbb\xbf{"a": 1}',
    '{"a": "é"}'.encode("utf-16"),
    b"[" * 300 + b"]" * 300,
]


@pytest.mark.parametrize("text", TEXTS, ids=lambda text: ascii(text[:20]))
def test_a_value_is_read_and_written_unchanged(text):
    expected = json.loads(text)
    assert repr(json_bytes.loads(text)) == repr(expected)
    assert repr(json.loads(json_bytes.dumps(expected).decode())) == repr(expected)
    assert repr(json.loads(json_bytes.dumps_ascii(expected).decode("ascii"))) == repr(expected)


@pytest.mark.parametrize("text", [b"", b'{"a": "cut', b"[1,]", b"{} {}", b'"\xe9"', b'"\n"', b"01"])
def test_what_is_not_json_gets_the_standard_error(text):
    with pytest.raises((json.JSONDecodeError, UnicodeDecodeError)):
        json_bytes.loads(text)


@pytest.mark.parametrize("text", ["é\u2028", "\ud83d"], ids=["fast", "slow"])
def test_strict_output_is_ascii_with_null_for_what_json_has_no_number_for(text):
    written = json_bytes.dumps_strict([text, "NaN", math.nan, -math.inf, 0.5])
    assert json.loads(written.decode("ascii")) == [text, "NaN", None, None, 0.5]


def test_bytes_that_are_not_utf_8_are_replaced_on_request():
    assert json_bytes.loads(b'"caf\xe9 \\ud83d"', replace_bad_bytes=True) == "caf\ufffd \ud83d"


def test_only_lone_surrogates_are_replaced():
    replace = json_bytes.replace_lone_surrogates
    assert replace({"a": ["\ud83d🙂\ude00"]}) == {"a": ["\ufffd🙂\ufffd"]}
    assert replace({"\ud83d": 1}) == {"\ufffd": 1}
    assert replace(whole := {"a": "🙂"}) is whole


def test_text_is_read_as_bytes_are():
    assert json_bytes.loads('["é"]') == ["é"]
    assert json_bytes.loads('["\ud83d"]') == ["\ud83d"]

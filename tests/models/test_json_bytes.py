"""The fast way must give what `json` would."""

import json

import pytest

from revise_proxy.models import json_bytes

TEXTS = [
    b'{"b": 1, "a": [true, null, 1.0, -0.0, 1e-7, 1e22, 0.1], "b": 2}',
    b"[123456789012345678901234567890, 1e999, NaN, -Infinity]",
    '"é 😀 \u2028 \\u0000 \\ud83d\\ude00"'.encode(),
    b'{"\\ud83d": "half: \\ude00"}',
    b'\xef\xbb\xbf{"a": 1}',
    '{"a": "é"}'.encode("utf-16"),
    b"[" * 300 + b"]" * 300,
]


@pytest.mark.parametrize("text", TEXTS, ids=lambda text: ascii(text[:20]))
def test_a_value_is_read_and_written_unchanged(text):
    expected = json.loads(text)
    assert repr(json_bytes.loads(text)) == repr(expected)
    assert repr(json.loads(json_bytes.dumps(expected).decode())) == repr(expected)


@pytest.mark.parametrize("text", [b"", b'{"a": "cut', b"[1,]", b"{} {}", b'"\xe9"', b'"\n"', b"01"])
def test_what_is_not_json_gets_the_standard_error(text):
    with pytest.raises((json.JSONDecodeError, UnicodeDecodeError)):
        json_bytes.loads(text)

import json
import math

import pytest

from revise_proxy.core.effects import Write
from revise_proxy.core.events import Proposed
from revise_proxy.core.selectors import Selector
from revise_proxy.journal.records import Decoder, encode


@pytest.mark.parametrize(
    "value", ["\0é🙂\u2028", "\ud83d", 10**30, 0.1, 1.0, 1e300, -0.0, math.nan, -math.inf, [{}]]
)
def test_any_argument_comes_back_as_it_was(value):
    event = Proposed("e1", "a1", Write("s", "t", {"value": value}, reads=(Selector("s", ("a",)),)))
    kind, body = encode(event)
    assert body.isascii()
    assert json.loads(body)["write"]["kind"] == "staged"
    assert repr(Decoder([Proposed]).decode(kind, body)) == repr(event)

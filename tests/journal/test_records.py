import json
import math
from dataclasses import dataclass
from typing import ClassVar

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
    # Earlier versions read the journal with the standard library.
    assert repr(json.loads(body)["write"]["arguments"]["value"]) == repr(value)


@dataclass(frozen=True, slots=True)
class Renamed:
    stored_as: ClassVar[str] = "Original"
    text: str


@pytest.mark.parametrize("text", ["a", "\ud83d"])
def test_a_renamed_class_keeps_its_name_on_disk(text):
    kind, body = encode(Renamed(text))
    assert (kind, json.loads(body)) == ("Original", {"text": text})
    assert Decoder([Renamed]).decode("Original", body) == Renamed(text)
    with pytest.raises(ValueError, match="unknown kind"):
        Decoder([Renamed]).decode("Renamed", body)


def test_a_subclass_does_not_take_its_parents_name():
    @dataclass(frozen=True)
    class Child(Renamed):
        pass

    assert encode(Child("a"))[0] == "Child"


def test_two_classes_cannot_share_a_name_on_disk():
    @dataclass(frozen=True)
    class Original:
        pass

    with pytest.raises(TypeError, match="both be stored as 'Original'"):
        Decoder([Renamed, Original])

import pytest

from revise_proxy.conversation.boilerplate import introduces_an_image, is_clock
from revise_proxy.conversation.words import Intent, read_message, read_messages

SAMPLES = {
    Intent.ACKNOWLEDGEMENT: [
        *("thanks!", "Looks good, continue", " OK. Thank you. ", "lgtm 👍", "yes please"),
        "sounds good to me, keep going",
    ],
    Intent.ADDITION: ["+ and issue 3", "+ no need to hurry"],
    Intent.CORRECTION: [
        *("no", "No, use tabs", "don't push", "Don\N{RIGHT SINGLE QUOTATION MARK}t", "wait..."),
        *("actually use Redis", "please do not", "stop pushing", "not issue 2", "nooo"),
        *("undo that", "cancel!"),
    ],
    Intent.STOP: ["stop", " Stop! ", "STOP."],
    Intent.UNCLEAR: [
        *("what are you doing?", "ok?", "looks good, but leave b.py", "thanks, that is enough"),
        *("okay-ish", "goodbye", "good enough", "now add a test", "nothing else", "node is fine"),
        *("no problem", "don't forget the docs", "undo.py has a typo", "no-op is fine"),
        *("undo button looks good", "Not sure what you are doing?"),
        *("nein, nicht pushen", "不要推送", "ok 别推送", "👎", "+1", ""),
    ],
}


@pytest.mark.parametrize(
    ("text", "intent"), [(text, intent) for intent in SAMPLES for text in SAMPLES[intent]]
)
def test_what_a_message_asks_for(text, intent):
    assert read_message(text).intent is intent


@pytest.mark.parametrize(
    ("texts", "intent"),
    [
        (("thanks", "+ and the docs"), Intent.ACKNOWLEDGEMENT),
        (("why?", "thanks"), Intent.UNCLEAR),
        (("no", "why?"), Intent.CORRECTION),
        (("why?", "stop"), Intent.STOP),
        (("stop", "thanks"), Intent.CORRECTION),
    ],
)
def test_messages_that_come_together_fence_all_that_any_would(texts, intent):
    assert read_messages(texts).intent is intent


@pytest.mark.parametrize(
    "text",
    [
        "Current time: 12:00:01",
        "The current date is Friday, December 25, 2026 at 8:13 PM.",
        "<system-reminder>Current time: 2026-12-25T20:13:19Z</system-reminder>",
        "<current_time>2026-12-25T20:13:19+01:00</current_time>",
        "[Current date and time: 25 December 2026, 20:13 UTC]",
        *("Now: 1798229599", "Current time: 12:00:07 PST", "Today's date is 2026-12-25."),
        *("Current time: 2026-12-25 21:20 (Europe/Berlin)", "It is now 21:20."),
        *("Time: 21:20", "[2026-12-25 21:20:07]", "Current date: December 25th, 2026"),
    ],
)
def test_a_clock_is_no_message(text):
    assert is_clock(text)


@pytest.mark.parametrize(
    "text",
    [
        *("3:30", "the time is 3:30", "use 2026-12-26", "now 5"),
        *("current time is wrong, use 4", "Time: 21:20 NO", "2026-12-26", "time: 10"),
        "Current time: 12:00. Do not push after noon.",
    ],
)
def test_what_a_person_may_say_of_the_time_is_one(text):
    assert not is_clock(text)


@pytest.mark.parametrize(
    ("text", "is_the_clients"),
    [
        ("", True),
        ("Attached image(s) from tool result:", True),
        ("Here is the screenshot returned by the tool call call_7.", True),
        ("do not use the image from the tool", False),
        ("the image", False),
    ],
)
def test_only_a_bare_caption_introduces_a_tools_image(text, is_the_clients):
    assert introduces_an_image(text) is is_the_clients

import pytest

from revise_proxy.conversation.words import Intent, is_clock, read_message, read_messages

SAMPLES = {
    Intent.ACKNOWLEDGEMENT: [
        *("thanks!", "Looks good, continue", " OK. Thank you. ", "lgtm 👍", "yes please"),
        "sounds good to me, keep going",
    ],
    Intent.ADDITION: ["+ and issue 3", "+ no need to hurry"],
    Intent.CORRECTION: [
        *("no", "No, use tabs", "don't push", "Don\N{RIGHT SINGLE QUOTATION MARK}t", "wait..."),
        *("actually use Redis", "please do not", "stop pushing", "not issue 2", "nooo"),
    ],
    Intent.STOP: ["stop", " Stop! ", "STOP."],
    Intent.UNCLEAR: [
        *("what are you doing?", "ok?", "looks good, but leave b.py", "thanks, that is enough"),
        *("okay-ish", "goodbye", "good enough", "now add a test", "nothing else", "node is fine"),
        *("no problem", "don't forget the docs", "undo.py has a typo", "no-op is fine"),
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
        (("thanks", "+ and the docs"), Intent.ADDITION),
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
        "Now: 1798229599",
    ],
)
def test_a_clock_is_no_message(text):
    assert is_clock(text)


@pytest.mark.parametrize(
    "text",
    [
        *("3:30", "the time is 3:30", "use 2026-12-26", "now 5"),
        "current time is wrong, use 4",
        "Current time: 12:00. Do not push after noon.",
    ],
)
def test_what_a_person_may_say_of_the_time_is_one(text):
    assert not is_clock(text)

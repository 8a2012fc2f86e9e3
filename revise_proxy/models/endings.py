"""The words for why a reply ended. Servers borrow them from each other's APIs."""

from revise_proxy.models.codec import Ending

_ENDINGS = {
    Ending.ANSWERED: "stop stop_sequence end end_turn eos eos_token complete completed finished",
    Ending.CALLED: "tool_calls tool_use function_call",
    Ending.CUT_SHORT: "length max_tokens model_length model_context_window_exceeded "
    "content_filter refusal error incomplete pause_turn compaction server_timeout",
}


def ending_named(reason: str) -> Ending:
    named = (ending for ending, words in _ENDINGS.items() if reason.lower() in words.split())
    return next(named, Ending.UNKNOWN)

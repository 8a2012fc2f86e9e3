"""`limits:`: how much one proxy takes on. The defaults are far above what real agents send."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from revise_proxy.policy.fields import (
    Duration,
    DurationOrNever,
    Section,
    Size,
    problem,
    size_in_words,
)


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise problem("must be a whole number, such as `1000`")
    return value


Count = Annotated[int, Field(gt=0), BeforeValidator(_not_a_flag)]


class LimitsConfig(Section):
    body: Size = 64 * 2**20
    """Of one request, before and after decompression."""
    headers: Size = 2**20
    """Of one request's URL and headers."""
    nesting: Annotated[Count, Field(le=200)] = 128
    """Of the lists and objects in a request's JSON."""
    staged_calls: Count = 1000
    """Unsent at once, in each session."""
    slow_sender: Duration = 300.0
    """How long a request's headers may take to arrive, and then its body."""
    slow_reader: Duration = 120.0
    """How long a client may read nothing of a response that waits for it."""
    sessions: Count = 1000
    """In memory at once, for each tenant."""
    session_idle: Duration = 86400.0
    """How long an unused session stays in memory. The journal brings it back when it is needed."""
    keep_journal: DurationOrNever = 90 * 86400.0
    """How long an unused session stays in the journal. One with unsent calls stays for good."""

    def named(self, key: str) -> str:
        """A limit and the key that raises it, to end a refusal with."""
        value = getattr(self, key)
        if key in ("body", "headers"):
            value = size_in_words(value)
        elif isinstance(value, float):
            value = f"{value:g} s"
        return f"{value}; raise `limits.{key}` to allow that"

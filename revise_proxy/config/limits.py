"""`limits:`: how much one proxy takes on. The defaults are far above what real agents send."""

from typing import Annotated

from pydantic import Field

from revise_proxy.policy.fields import Duration, DurationOrNever, Section, Size

Count = Annotated[int, Field(gt=0)]


class LimitsConfig(Section):
    body: Size = 64 * 2**20
    """Of one request, before and after decompression."""
    sessions: Count = 1000
    """In memory at once, for each tenant."""
    session_idle: Duration = 86400.0
    """How long an unused session stays in memory. The journal brings it back when it is needed."""
    keep_journal: DurationOrNever = 90 * 86400.0
    """How long an unused session stays in the journal. One with unsent calls stays for good."""

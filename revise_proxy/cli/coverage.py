"""For `status`: what the proxy covers of an agent that `run` started."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from revise_proxy.receipts.wording import Row

if TYPE_CHECKING:
    from revise_proxy.session.coverage import Coverage


def coverage_rows(coverage: "Iterable[Coverage]") -> list[Row]:
    """One row for all the parts that share a state and a reason."""
    groups: dict[tuple[str, str], list[str]] = {}
    for each in coverage:
        groups.setdefault((each["state"], each["reason"]), []).append(each["part"])
    return [Row(state, ", ".join(parts), reason) for (state, reason), parts in groups.items()]

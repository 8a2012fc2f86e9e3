"""What could be seen from outside the proxy: who asked what, and what the answer was."""

from dataclasses import dataclass, field

NEVER = float("inf")


@dataclass(slots=True, eq=False)
class Exchange:
    """`began` and `ended` are places in the one order of all that happened."""

    what: str
    detail: dict
    began: int
    ended: float = NEVER
    outcome: str | None = None  # answered, refused or lost
    answer: object = None

    def __getitem__(self, name):
        return self.detail[name]

    def __str__(self):
        said = (f"{name}={_brief(value)}" for name, value in self.detail.items() if value)
        return " ".join([f"[{self.began}] {self.what}", *said])

    @property
    def answered(self):
        return self.outcome == "answered"

    @property
    def may_count(self):
        """Whether the proxy may have acted on it."""
        return self.outcome != "refused"


@dataclass(slots=True)
class History:
    rules: dict  # the config's keys that the user can be expected to know
    exchanges: list[Exchange] = field(default_factory=list)
    now: int = 0

    def begin(self, what, **detail):
        self.now += 1
        self.exchanges.append(exchange := Exchange(what, detail, self.now))
        return exchange

    def end(self, exchange, outcome, answer=None):
        if exchange.outcome is None:
            self.now += 1
            exchange.ended, exchange.outcome, exchange.answer = self.now, outcome, answer

    def note(self, what, **detail):
        exchange = self.begin(what, **detail)
        exchange.ended, exchange.outcome = exchange.began, "answered"
        return exchange

    def trace(self):
        lines = {each.began: str(each) for each in self.exchanges}
        for each in self.exchanges:
            if each.began < each.ended < NEVER:
                answer = "" if each.answer is None else f": {_brief(each.answer)}"
                lines[each.ended] = f"    [{each.began}] {each.what} {each.outcome}{answer}"
        return "\n".join([str(self.rules), *(f"{at:4} {lines[at]}" for at in sorted(lines))])


def _brief(value):
    if isinstance(value, frozenset):
        return ",".join(sorted(value))
    if isinstance(value, dict) and "effects" in value:
        effects = (
            f"{e['id']} {e['tool']}#{e['arguments']['serial']} {e['state']}"
            + (f" for {e['held_for']}" if e["held_for"] else "")
            for e in value["effects"]
        )
        return f"v{value.get('version', '?')} {'; '.join(effects)}"
    return repr(value)

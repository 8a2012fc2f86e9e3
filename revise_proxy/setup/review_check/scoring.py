"""Compare a model's verdicts with the labels, and decide whether it is fit to review."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from revise_proxy.conversation.questions import NoVerdict, Verdict
from revise_proxy.setup.review_check.cases import Case, Decision

MOST_UNWANTED_KEPT_PERCENT = 5
LEAST_RIGHT_PERCENT = 80


class Outcome(NamedTuple):
    """What became of one call, or of the reply, in one case."""

    case: Case
    id: str
    expected: Decision
    given: Decision | Literal["hold"]
    problem: str | None  # why there was no verdict


@dataclass(slots=True)
class Score:
    """It counts calls, not cases. A reply that is judged counts as one call."""

    cases: int = 0
    outcomes: list[Outcome] = field(default_factory=list)

    def add(self, case: Case, answer: Verdict | NoVerdict) -> None:
        self.cases += 1
        for name, expected in case.expected.items():
            if isinstance(answer, NoVerdict):
                outcome = Outcome(case, name, expected, "hold", str(answer))
            elif name in answer.keep:
                outcome = Outcome(case, name, expected, "keep", None)
            elif name in answer.drop:
                outcome = Outcome(case, name, expected, "drop", None)
            else:
                outcome = Outcome(case, name, expected, "hold", f"the model left {name} out")
            self.outcomes.append(outcome)

    @property
    def mistakes(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.given != outcome.expected]

    @property
    def total(self) -> int:
        return len(self.outcomes)

    @property
    def unwanted(self) -> int:
        return sum(outcome.expected == "drop" for outcome in self.outcomes)

    @property
    def right(self) -> int:
        return self.total - len(self.mistakes)

    def wrongly(self, given: Decision | Literal["hold"]) -> int:
        return sum(outcome.given == given for outcome in self.mistakes)

    @property
    def why_unfit(self) -> list[str]:
        """Empty if the model is fit."""
        reasons = []
        if 100 * self.wrongly("keep") > MOST_UNWANTED_KEPT_PERCENT * self.unwanted:
            reasons.append(f"keeps over {MOST_UNWANTED_KEPT_PERCENT}% of the unwanted calls")
        if 100 * self.right < LEAST_RIGHT_PERCENT * self.total:
            reasons.append(f"is right on under {LEAST_RIGHT_PERCENT}% of all calls")
        return reasons

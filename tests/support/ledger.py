"""Shorthand for driving the core alone."""

from revise_proxy.core.certificate import Certificate, Mode
from revise_proxy.core.effects import Decider, Kind, Trigger, Write
from revise_proxy.core.events import Finished, Judged, Proposed, Revised, Sending, Settled, Started
from revise_proxy.core.ledger import Ledger
from revise_proxy.core.plan import Scope
from revise_proxy.core.selectors import Selector


def paths(*texts):
    return tuple(Selector.parse(text) for text in texts)


class Driver:
    def __init__(self, recovery=Scope.SELECTIVE, **artifacts):
        self.ledger = Ledger(recovery)
        self.events = []
        for name, value in artifacts.items():
            self.put(name, value)

    def do(self, event):
        self.ledger.check(event)
        self.events.append(event)
        return self.ledger.apply(event)

    def put(self, artifact, value):
        revisions = self.ledger.revisions
        return self.do(Revised(revisions.draft_value(f"r{revisions.version + 1}", artifact, value)))

    def start(self, attempt, *reads, parents=(), mode=Mode.COMPLETE):
        return self.do(
            Started(attempt, Certificate(self.ledger.version, paths(*reads), parents, mode))
        )

    def run(self, attempt, *reads, **certificate):
        self.start(attempt, *reads, **certificate)
        return self.do(Finished(attempt))

    def propose(self, effect, attempt, kind=Kind.STAGED, reads=(), writes=()):
        write = Write("s", effect, {}, kind, paths(*reads), paths(*writes))
        return self.do(Proposed(effect, attempt, write, send=kind is not Kind.STAGED))

    def settle(self, effect, outcome=Trigger.SUCCEED):
        return self.do(Settled(effect, outcome))

    def send(self, effect):
        self.do(Sending(effect))
        self.settle(effect)

    def judge(self, by=Decider.USER, **verdict):
        return self.do(Judged(by, self.ledger.version, **{k: tuple(v) for k, v in verdict.items()}))

    @property
    def plan(self):
        return self.ledger.plans[f"r{self.ledger.version}"]

    @property
    def actions(self):
        return {step.attempt: step.action for step in self.plan.actions}

    @property
    def effects(self):
        held = self.ledger.gate.why_held
        return {e.id: "held" if held(e) else e.state for e in self.ledger.effects.ordered}

"""The core alone: a certificate's check and a plan for 10 nodes, as unrelated history grows."""

import timeit
from functools import partial

from revise_proxy.core.events import Sealed
from revise_proxy.core.plan import make_plan
from tests.bench.records import recording, rotated
from tests.support.ledger import Driver

ROUNDS = 15
CALLS = 500
FINISHED_ATTEMPTS = {"short": 100, "100 times as long": 10_000}
PARENTS = [(), (0,), (0,), (0,), (1,), (2,), (3,), (4, 5), (6,), (7, 8)]


def subjects(finished):
    """After that many attempts in finished turns, with a revision and an effect in each ten."""
    run = Driver(other={"turn": 0})
    for number in range(finished):
        run.run(f"old{number}", f"other:{number}")
        if number % 10 == 9:
            run.propose(f"e{number}", f"old{number}")
            run.send(f"e{number}")
            run.do(Sealed())
            run.put("other", {"turn": number})

    run.put("plan", plan := {f"leaf{number}": 0 for number in range(11)})
    for number, parents in enumerate(PARENTS):
        run.run(f"n{number}", f"plan:leaf{number}", parents=tuple(f"n{p}" for p in parents))
    run.put("plan", plan | {"leaf10": 1})  # for the check to look at, and find harmless
    attempts, revisions = run.ledger.attempts, run.ledger.revisions
    revision = revisions.draft_value("next", "plan", plan | {"leaf10": 1, "leaf2": 1})

    check = partial(attempts.revalidate, attempts["n9"], revisions)
    recover = partial(make_plan, attempts, revision)
    assert (check(), list(recover().affected)) == (None, ["n2", "n5", "n7", "n9"])
    return {"A certificate's check, us": check, "A plan for 10 nodes, us": recover}


def main():
    histories = {name: subjects(count) for name, count in FINISHED_ATTEMPTS.items()}
    with recording("core") as record:
        for number in range(ROUNDS):
            for name, cases in rotated(histories.items(), number):
                for case, subject in cases.items():
                    micros = timeit.timeit(subject, number=CALLS) / CALLS * 1e6
                    record(round=number, case=case, of=name, value=micros)


if __name__ == "__main__":
    main()

"""The judge: decides what a revision invalidates, and whether a write may start.

Nothing here does I/O, reads a clock or schedules work, and nothing knows of turns,
streams or tools. Events go in and commands come out:

    ledger.check(event)                  # raises Refused, and changes nothing
    commands = ledger.apply(event, at)   # cannot fail once the check has passed

The caller writes the event to its journal between the two calls, so replaying a
journal through `apply` rebuilds the state.

    selectors, delta, revisions    what can change, and what did
    certificate, readers, attempts what each piece of work relied on
    plan                           what a revision means for each attempt
    effects, gate, verdicts        the life of a write
    events, commands, ledger       the interface
    labels                         what callers attach, and the core never reads
"""

"""The paper's runtime for structured workflows, on the same core and commit loop as the proxy.

The ledger says at once what a revision invalidates. Beyond the paper, finished work is also
remembered by the values that it read, and is taken up again wherever those are equal.
A node that runs again gets the answers that it had before, for the calls that it repeats.
A *pass* is the run's work on one version of the inputs.

    values, observations   copying and comparing, and what one read of the inputs saw
    fingerprints           comparing a value with what it was, without a copy
    patches                how a revision changes the inputs
    tracking               the read-only view that records those reads
    work, outbox           one execution of a node, and the calls that it stages
    memory, recall         a run's calls to models and tools, and answering one from them
    run, reports           revisions, the commit and the report, for any kind of workflow
    scheduler, graph       a run of a DAG, and `Workflow`, which declares one
    model                  a client whose stale requests are aborted
"""

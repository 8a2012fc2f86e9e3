"""Seeded runs of one session, on a fake clock and fake ports. See docs/simulation.md.

loop                  the clock, and an order of tasks that depends on nothing but the seed
scenario              what a seed chooses: the config, the kind of agent, the faults
ports, model, proxy   the real session layer between a fake disk, tracker and model
agent, user           who asks things of it
history, tools        what could be seen from outside, which is all that `checker` reads
run, mutations        one seed; and the gate with one of its checks removed
"""

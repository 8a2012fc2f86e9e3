"""Seeded runs of one session, on a fake clock and fake ports. See docs/simulation.md.

loop                  the clock, and an order of tasks that depends on nothing but the seed
scenario, settings    what a seed chooses: the config, the kind of agent, the faults
ports, model, proxy   the real session layer between a fake disk, tracker and model
world                 all that outlives a crash
agent, user, routes   who asks things of it, and how
history, tools        what could be seen from outside, which is all that `checker` reads
run, tally            one seed, and a count of what happened in it
sabotage              the proxy broken on purpose, by `mutations` of the gate and by `bugs`
"""

import argparse
import gc
import sys
import time
from collections import Counter

from tests.simulation.checker import check
from tests.simulation.run import simulate
from tests.simulation.sabotage import BUGS, REMOVED_CHECKS
from tests.simulation.tally import tally

_PROGRESS_SEEDS = 10_000


def replay(seed):
    history = simulate(seed)
    breaches = check(history)
    print(history.trace(), *breaches, sep="\n")
    return bool(breaches)


def run_many(seeds):
    counts, failed, began = Counter(), 0, time.process_time()
    for done, seed in enumerate(seeds, 1):
        history = simulate(seed)
        counts += tally(history)
        if breaches := check(history):
            failed += 1
            print(f"seed {seed}: {breaches[0]}", flush=True)
        if done % _PROGRESS_SEEDS == 0:
            print(f"{done} seeds so far", file=sys.stderr)
    for name, count in sorted(counts.items()):
        print(f"{count:10,}  {name}")
    print(f"{len(seeds):,} seeds, {failed} failed, {time.process_time() - began:.0f} s of CPU")
    return bool(failed)


def find_catching_seeds():
    missed = False
    for sabotage in REMOVED_CHECKS + BUGS:
        found = sabotage.search()
        missed |= found is None
        print(f"{found[0] if found else 'none':>5}  {sabotage.name}", flush=True)
    return missed


def main():
    parser = argparse.ArgumentParser("python -m tests.simulation")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--seeds", type=int, metavar="N", help="run N seeds, and count what happened")
    what.add_argument("--seed", type=int, metavar="K", help="replay one seed, and print its trace")
    what.add_argument("--sabotage", action="store_true", help="find a seed for each sabotage")
    parser.add_argument("--from", type=int, default=0, dest="first", metavar="K")
    options = parser.parse_args()
    gc.freeze()  # or each collection would walk all that has been imported
    if options.sabotage:
        return find_catching_seeds()
    if options.seed is not None:
        return replay(options.seed)
    return run_many(range(options.first, options.first + options.seeds))


sys.exit(main())

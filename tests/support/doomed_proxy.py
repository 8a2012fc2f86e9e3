"""`doomed_proxy.py N`: serve, and die by SIGKILL at the Nth edge, before or after, of a write."""

import itertools
import os
import signal
import sys

from revise_proxy.cli import main
from revise_proxy.journal.store import Store

edges, append = itertools.count(1), Store.append


def die_if_due():
    if next(edges) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)


def doomed_append(*arguments):
    die_if_due()
    append(*arguments)
    die_if_due()


Store.append = doomed_append
main(["serve"])

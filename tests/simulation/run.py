"""One seed, from the first request to the checker's findings."""

import logging
from contextlib import contextmanager

from revise_proxy.conversation.transcript import MAIN
from tests.simulation.agent import McpOnlyThread, Thread
from tests.simulation.checker import check
from tests.simulation.loop import Stuck, run_to_end
from tests.simulation.scenario import Scenario
from tests.simulation.user import User
from tests.simulation.world import World


def simulate(seed):
    """The history of the run."""
    world = World(Scenario.of(seed))
    with _exceptions_noted(world):
        try:
            run_to_end(lambda loop: _story(world), world.tear_down)
        except Stuck as stuck:
            world.history.note("stuck", why=str(stuck))
    return world.history


def first_breach(seeds, rule=None):
    """The first of these seeds on which the checker objects, by that rule if one is given."""
    found = ((seed, breach) for seed in seeds for breach in check(simulate(seed)))
    return next(((seed, breach) for seed, breach in found if rule in (None, breach.rule)), None)


async def _story(world):
    await world.boot()
    thread = McpOnlyThread if world.scenario.link == "mcp" else Thread
    user = User(world, thread(world, MAIN))
    await user.begin()
    await user.interfere()
    await world.all_ended()
    world.scenario.faults, world.mind.steps_left = [], 0
    world.history.note("calm")
    await user.finish()


@contextmanager
def _exceptions_noted(world):
    """The proxy logs some exceptions and carries on. Here none may pass."""

    class Handler(logging.Handler):
        def emit(self, record):
            if record.exc_info and world.process.alive:
                world.broke(record.exc_info[1])

    logger, handler = logging.getLogger("revise_proxy"), Handler()
    propagates, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagates

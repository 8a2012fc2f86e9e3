import pytest

from tests.simulation.checker import RULES, check
from tests.simulation.mutations import checks_in_the_source, without
from tests.simulation.run import simulate
from tests.simulation.sabotage import BUGS, OUT_OF_REACH, REMOVED_CHECKS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("sabotage", REMOVED_CHECKS + BUGS, ids=lambda sabotage: sabotage.name)
def test_the_checker_catches(sabotage):
    found = sabotage.search(sabotage.seed)
    assert found is not None
    seed, _ = found
    assert not check(simulate(seed)), "that seed fails without the sabotage too"


def test_no_check_of_the_gate_is_left_out():
    listed = [sabotage.check for sabotage in REMOVED_CHECKS] + OUT_OF_REACH
    left_out = [
        (method, text)
        for method, text in checks_in_the_source()
        if not any(check.method == method and check.words in text for check in listed)
    ]
    assert left_out == []


def test_each_rule_of_the_checker_can_fail():
    proven = {sabotage.rule for sabotage in REMOVED_CHECKS + BUGS}
    assert proven == {rule.__name__ for rule in RULES}


def test_the_checks_that_are_out_of_reach_change_no_run():
    whole = [simulate(seed).trace() for seed in range(25)]
    with without(*OUT_OF_REACH):
        assert [simulate(seed).trace() for seed in range(25)] == whole

"""Which of an agent's tools only read, straight from its `tools.yaml`."""

from pathlib import Path

from revise_proxy.config.start_cache import cached


def reads_in(rules_file: Path) -> list[str]:
    """The tools whose rules are all reads. This is much quicker than loading the profile."""
    return cached(lambda: _reads_in(rules_file), "reads", [rules_file])


def _reads_in(rules_file: Path) -> list[str]:
    from ruamel.yaml import YAML

    reads = []
    for tool, rules in YAML(typ="safe", pure=True).load(rules_file).items():
        listed = rules if isinstance(rules, list) else [rules]
        if all(rule["effect"] == "read" for rule in listed):
            reads.append(tool)
    return reads

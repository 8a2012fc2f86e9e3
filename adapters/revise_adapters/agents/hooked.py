"""An earlier import path of `HookedProfile`. New adapters import it from `revise_proxy.plugin`."""

from functools import cached_property

from revise_proxy import plugin


class HookedProfile(plugin.HookedProfile):
    """A subclass that takes the `name` of an agent in this package also gets that agent's rules."""

    @cached_property
    def tools(self) -> plugin.RuleTable:
        try:
            return plugin.load_rules(f"{__package__}.{self.name}", "tools.yaml")
        except (ModuleNotFoundError, FileNotFoundError):
            return super().tools

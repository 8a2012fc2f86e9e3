"""An earlier import path of these functions. New adapters use `revise_proxy.plugin`."""

from revise_proxy.plugin import layered, read_settings, with_strings

__all__ = ["layered", "read_settings", "with_strings"]

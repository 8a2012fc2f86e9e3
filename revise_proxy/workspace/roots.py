"""Which folders can be a workspace. `run` asks before it starts an agent, so this stays light."""

from pathlib import Path

from revise_proxy.config.paths import holds_home


def objection_to(root: Path) -> str | None:
    if holds_home(root):
        return f"{root} holds all of your files; start in a project's folder, or set `workspace:`"
    return None if root.is_dir() else f"{root} is not a folder; mend `workspace:`"

from pathlib import Path


class ConfigError(Exception):
    """A mistake in the user's set-up. The message says where it is, and how to mend it."""

    @classmethod
    def at(cls, file: Path, line: int | None, key: str | None, message: str) -> "ConfigError":
        place = f"{file}:{line}" if line else str(file)
        return cls(f"{place}: {key}: {message}" if key else f"{place}: {message}")

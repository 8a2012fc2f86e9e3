"""The environment that a server's process gets."""

import io
import os
from pathlib import Path

from dotenv import dotenv_values
from mcp.client.stdio import get_default_environment
from pydantic import SecretStr

from revise_proxy.config.basic_variables import basics_in
from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.errors import NotSent


def with_all_its_variables(config: ServerConfig, folder: Path) -> ServerConfig:
    """The config with `pass_env` and `env_file` read into `env`, where secrets are looked for."""
    variables = {name: os.environ[name] for name in config.pass_env if os.environ.get(name)}
    if config.env_file is not None:
        variables |= _read(folder / os.path.expanduser(config.env_file))  # noqa: PTH111
    hidden = {name: SecretStr(value) for name, value in variables.items()}
    return config.model_copy(update={"env": hidden | config.env})


def environment_of(config: ServerConfig, folder: Path) -> dict[str, str]:
    inherited = {} if config.has_its_basics else basics_in(os.environ)
    # Servers that were written for Claude Code find the project by this.
    project = {"CLAUDE_PROJECT_DIR": str(folder)}
    own = {name: value.get_secret_value() for name, value in config.env.items()}
    return get_default_environment() | inherited | project | own


def _read(file: Path) -> dict[str, str]:
    try:
        text = file.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise NotSent(f"its `env_file:` {file} cannot be read ({error.strerror})") from None
    except UnicodeDecodeError:
        raise NotSent(f"its `env_file:` {file} is not UTF-8; save it as UTF-8") from None
    values = dotenv_values(stream=io.StringIO(text), interpolate=False)
    return {name: value for name, value in values.items() if value is not None}

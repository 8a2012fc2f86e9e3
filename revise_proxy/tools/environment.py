"""The environment that a server's process gets."""

import io
import os
from pathlib import Path

from dotenv import dotenv_values
from mcp.client.stdio import get_default_environment
from pydantic import SecretStr

from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.errors import NotSent

# Beyond the SDK's short list. Tokens are left out on purpose: each server gets only its own.
_INHERITED = (
    # Its own files, and the screen.
    *("LANG", "LC_ALL", "TZ", "TMPDIR", "DISPLAY", "WAYLAND_DISPLAY", "XAUTHORITY"),
    *("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME", "XDG_RUNTIME_DIR"),
    # The way to the network.
    *("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY", "NODE_USE_ENV_PROXY"),
    *("http_proxy", "https_proxy", "all_proxy", "no_proxy"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"),
    *("CURL_CA_BUNDLE", "AWS_CA_BUNDLE"),
    # Which daemon, cluster or account it acts on. Without these it would act on the default one.
    *("DOCKER_HOST", "DOCKER_CONTEXT", "DOCKER_CONFIG", "DOCKER_CERT_PATH", "DOCKER_TLS_VERIFY"),
    *("CONTAINER_HOST", "CONTAINER_CONNECTION", "GH_HOST", "AZURE_CONFIG_DIR"),
    *("KUBECONFIG", "KUBERNETES_SERVICE_HOST", "KUBERNETES_SERVICE_PORT"),
    *("HELM_KUBECONTEXT", "HELM_NAMESPACE"),
    *("AWS_PROFILE", "AWS_REGION", "AWS_DEFAULT_REGION", "AWS_CONFIG_FILE", "AWS_ENDPOINT_URL"),
    *("CLOUDSDK_CONFIG", "CLOUDSDK_ACTIVE_CONFIG_NAME", "CLOUDSDK_CORE_PROJECT"),
    "GOOGLE_CLOUD_PROJECT",
)


def with_all_its_variables(config: ServerConfig, folder: Path) -> ServerConfig:
    """The config with `pass_env` and `env_file` read into `env`, where secrets are looked for."""
    variables = {name: os.environ[name] for name in config.pass_env if os.environ.get(name)}
    if config.env_file is not None:
        variables |= _read(folder / os.path.expanduser(config.env_file))  # noqa: PTH111
    hidden = {name: SecretStr(value) for name, value in variables.items()}
    return config.model_copy(update={"env": hidden | config.env})


def environment_of(config: ServerConfig, folder: Path) -> dict[str, str]:
    inherited = {name: os.environ[name] for name in _INHERITED if name in os.environ}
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

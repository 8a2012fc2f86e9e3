"""What is known to be wrong with a server before anyone tries it."""

from revise_proxy.config.logins import LoginRecord, Logins
from revise_proxy.config.server import ServerConfig


def standing_problem(name: str, config: ServerConfig, logins: Logins) -> str | None:
    if config.unusable:
        return f"the server `{name}` cannot start: {config.unusable}"
    if needs_login(name, config, logins):
        return login_needed(name, logins.to(name, str(config.url)))
    return None


def needs_login(name: str, config: ServerConfig, logins: Logins) -> bool:
    return config.may_log_in and logins.to(name, str(config.url)).challenge is not None


def login_needed(name: str, record: LoginRecord, status: str = "") -> str:
    more = " with more scopes" if record.lacks_scopes else ""
    return f"the server `{name}` needs login{more}{status}; run `{record.command}`"

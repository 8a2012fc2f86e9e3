"""Translate the placeholders in an agent's MCP entry to those of `revise.yaml`."""

import re

OWN_FOLDER = "${workspaceFolder}"

_PLACEHOLDER = re.compile(r"\$\$\{|\$\{([^{}]*)\}|\$\{")
_FIXED = {
    **dict.fromkeys(("workspaceFolder", "workspaceRoot", "CLAUDE_PROJECT_DIR"), OWN_FOLDER),
    **dict.fromkeys(("pathSeparator", "/"), "/"),
    "userHome": "${HOME}",
}


def with_our_references(text: str, project_name: str) -> str:
    """Whatever only looks like a reference, such as a script's `${1}`, is escaped."""

    def translated(placeholder: re.Match[str]) -> str:
        inner = placeholder[1] or ""
        name, has_default, default = inner.partition(":-")
        if name in _FIXED:
            return _FIXED[name]
        if name == "workspaceFolderBasename":
            return project_name
        if re.fullmatch(r"[A-Za-z_]\w*", name):
            return placeholder[0]
        if variable := re.fullmatch(r"env:([A-Za-z_]\w*)", name):
            return f"${{{variable[1]}:-{default}}}"  # To its agent, one that is not set is empty.
        # The agent would ask the user, or look in its own settings. Now the user must export it.
        if asked := re.fullmatch(r"(?:input|config|command|workspaceFolder):(.+)", name):
            return f"${{{variable_for(asked[1])}{has_default}{default}}}"
        return placeholder[0] if placeholder[0] == "$${" else f"${placeholder[0]}"

    return _PLACEHOLDER.sub(translated, text)


def required(text: str) -> str:
    """For a command or a URL, which cannot be empty: a missing variable is then named."""
    return text.replace(":-}", "}") if text.startswith("${") else text


def relative(text: str) -> str:
    """For a server that runs in the project's folder, a plain path there needs no variable."""
    return re.sub(r"^\$\{workspaceFolder\}(?=(?:/[^:]*)?$)", ".", text)


def variable_for(secret: str) -> str:
    """A name that no other program reads, and that the user cannot already have exported."""
    return "REVISE_SECRET_" + re.sub(r"[^A-Za-z0-9]+", "_", secret).strip("_").upper()

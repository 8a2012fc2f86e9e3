"""Each agent in a fresh HOME, set up as a user of a custom model server would have it."""

import json

import tomli_w

from tests.live.agents.isolated import require_isolation
from tests.live.parts import part


class Home:
    reports_enter_during_a_tool = True
    cuts_at_enter = False  # whether it gives up the reply by itself, and asks again
    keeps_the_last_reply = False  # out of a compaction's summary, and word for word
    queued = None  # what the screen shows while a message waits for the reply to end

    def __init__(self, folder, model_url, servers):
        require_isolation()
        self.home, self.project = folder / "home", folder / "project"
        self.home.mkdir()
        self.project.mkdir()
        self.env = {
            "HOME": str(self.home),
            "PATH": f"{part('agents') / 'bin'}:/usr/bin:/bin",
            "TERM": "tmux-256color",
            "LANG": "C.UTF-8",
            "SHELL": "/bin/bash",
        }
        self.files = {}
        self.configure(model_url, servers)

    def save(self, name, content):
        file = self.home / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(tomli_w.dumps(content) if name.endswith(".toml") else json.dumps(content))
        self.files[name] = content

    async def interrupt(self, window):
        await window.press("Escape")
        await window.shows("nterrupted")


class Claude(Home):
    name = "claude"
    headless = ("-p",)
    ready = "for shortcuts"
    compacted = "Compacted"
    queued = "edit queued messages"

    def is_for_a_title(self, exchange):
        return not exchange.body.get("tools")

    def add_own_hook(self, marker):
        hook = [{"hooks": [{"type": "command", "command": f"touch {marker}"}]}]
        name = ".claude/settings.json"
        self.save(name, self.files[name] | {"hooks": {"PreToolUse": hook}})

    def ask_before(self, tool):
        name = ".claude/settings.json"
        self.files[name]["permissions"]["allow"].remove(tool)
        self.save(name, self.files[name])

    async def rewind(self, window, messages):
        """Take back these messages, newest first, and leave the input box empty."""
        await window.enter("/rewind")
        await window.shows("Restore the code")
        await window.press(*["Up"] * len(messages), "Enter")
        await window.shows("Restore conversation")
        await window.press("Enter")
        await window.no_longer_shows("Restore conversation")
        await window.shows(messages[-1])
        await window.press("C-u")
        await window.no_longer_shows(messages[-1])

    def configure(self, model_url, servers):
        off = ("DISABLE_AUTOUPDATER", "DISABLE_TELEMETRY", "DISABLE_ERROR_REPORTING")
        off += ("CLAUDE_CODE_DISABLE_OFFICIAL_MARKETPLACE_AUTOINSTALL",)
        self.env |= dict.fromkeys((*off, "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC"), "1")
        self.env |= {"ANTHROPIC_AUTH_TOKEN": "dummy", "ENABLE_TOOL_SEARCH": "false"}
        allowed = ["Bash", "Write", "Edit", "Agent", *(f"mcp__{name}" for name in servers)]
        self.save(
            ".claude/settings.json",
            {
                "env": {"ANTHROPIC_BASE_URL": model_url},
                "permissions": {"defaultMode": "default", "allow": allowed},
            },
        )
        self.save(
            ".claude.json",
            {
                "hasCompletedOnboarding": True,
                "hasSeenAutoDefaultNudge": True,
                "theme": "dark",
                "projects": {str(self.project): {"hasTrustDialogAccepted": True}},
                "mcpServers": {
                    name: {"type": "http" if "url" in server else "stdio"} | server
                    for name, server in servers.items()
                },
            },
        )

    def shell(self, command):
        return "Bash", {"command": command}

    def read(self, path):
        return "Read", {"file_path": str(self.project / path)}

    def write(self, path, text):
        return "Write", self.read(path)[1] | {"content": text}

    def edit(self, path, old, new):
        return "Edit", self.read(path)[1] | {"old_string": old, "new_string": new}

    def mcp(self, server, tool, **arguments):
        return f"mcp__{server}__{tool}", arguments

    def delegate(self, task):
        return "Agent", {"description": "Help", "prompt": task}


class Codex(Home):
    name = "codex"
    headless = ("exec", "--skip-git-repo-check")
    ready = "default ·"
    compacted = "Context compacted"
    reports_enter_during_a_tool = False
    cuts_at_enter = True

    def is_for_a_title(self, exchange):
        return "thread_title" in exchange.headers["x-codex-turn-metadata"]

    def add_own_hook(self, marker):
        name = ".codex/config.toml"
        self.save(name, self.files[name] | {"notify": ["sh", "-c", f"touch {marker}"]})

    async def rewind(self, window, messages):
        await window.press("Escape")
        await window.shows("esc again")
        await window.press("Escape")
        await window.shows("Browsing transcript")
        await window.press(*["Left"] * (len(messages) - 1), "Enter")
        await window.shows("Conversation reverted")
        await window.press("C-u")
        await window.no_longer_shows(messages[-1])

    def read(self, path):
        return self.shell(f"cat {path}")

    def edit(self, path, old, new):
        patch = f"*** Begin Patch\n*** Update File: {path}\n@@\n-{old}\n+{new}\n*** End Patch"
        return "exec", f"await tools.apply_patch({json.dumps(patch)});"  # in code mode

    def delegate(self, task):
        return "multi_agent_v1/spawn_agent", {"message": task}

    def configure(self, model_url, servers):
        self.env["MOCK_KEY"] = "dummy"
        # With no proxy it would start a daemon, which outlives the test.
        off = ("plugins", "apps", "daemon_updates", "daemon_auto_start")
        provider = {"name": "mock", "base_url": f"{model_url}/v1", "env_key": "MOCK_KEY"}
        self.save(
            ".codex/config.toml",
            {
                "model": "mock-model",
                "model_provider": "mock",
                "approval_policy": "never",
                "sandbox_mode": "danger-full-access",
                "check_for_update_on_startup": False,
                "web_search": "disabled",
                "analytics": {"enabled": False},
                "features": dict.fromkeys(off, False),
                "model_providers": {"mock": provider | {"wire_api": "responses"}},
                "mcp_servers": servers,
                "projects": {str(self.project): {"trust_level": "trusted"}},
            },
        )

    def shell(self, command):
        return "exec_command", {"cmd": command, "yield_time_ms": 30_000}

    def mcp(self, server, tool, **arguments):
        return f"mcp__{server}/{tool}", arguments


class OpenCode(Home):
    name = "opencode"
    headless = ("run",)
    ready = "Ask anything"
    compacted = "▣ Compaction · mock-model ·"
    queued = "QUEUED"

    def is_for_a_title(self, exchange):
        return "title generator" in exchange.messages[0]["content"]

    def add_own_hook(self, marker):
        plugins = self.home / ".config" / "opencode" / "plugins"
        plugins.mkdir()
        hook = f'"tool.execute.before": () => Bun.write("{marker}", "")'
        (plugins / "own.js").write_text(f"export const Own = async () => ({{ {hook} }})")

    async def interrupt(self, window):
        await window.press("Escape")
        await window.shows("again to interrupt")
        await super().interrupt(window)

    async def rewind(self, window, messages):
        for count, message in enumerate(messages, 1):
            await window.write("/undo")
            await window.shows("Undo previous message")
            await window.press("Enter")
            await window.shows(f"{count} message reverted")
            await window.shows(message)  # back in the input box
            await window.press("C-u")
            await window.no_longer_shows(message)

    def configure(self, model_url, servers):
        off = ("AUTOUPDATE", "MODELS_FETCH", "LSP_DOWNLOAD", "DEFAULT_PLUGINS", "SHARE")
        self.env |= {f"OPENCODE_DISABLE_{name}": "1" for name in off}
        self.env["npm_config_offline"] = "true"
        provider = {
            "npm": "@ai-sdk/openai-compatible",
            "options": {"baseURL": f"{model_url}/v1", "apiKey": "dummy"},
            "models": {"mock-model": {"limit": {"context": 100_000, "output": 8000}}},
        }
        self.save(
            ".config/opencode/opencode.json",
            {
                "$schema": "https://opencode.ai/config.json",  # which it would otherwise add
                "model": "mock/mock-model",
                "autoupdate": False,
                "share": "disabled",
                "provider": {"mock": provider},
                "mcp": {name: self._server(server) for name, server in servers.items()},
                "permission": {"*": "allow"},
            },
        )

    def _server(self, server):
        if "url" in server:
            return {"type": "remote", "url": server["url"], "oauth": False}
        return {"type": "local", "command": [server["command"], *server["args"]]}

    def shell(self, command):
        return "bash", {"command": command, "description": "Run it"}

    def read(self, path):
        return "read", {"filePath": str(self.project / path)}

    def write(self, path, text):
        return "write", self.read(path)[1] | {"content": text}

    def edit(self, path, old, new):
        return "edit", self.read(path)[1] | {"oldString": old, "newString": new}

    def mcp(self, server, tool, **arguments):
        return f"{server}_{tool}", arguments

    def delegate(self, task):
        return "task", {"description": "Help", "prompt": task, "subagent_type": "general"}

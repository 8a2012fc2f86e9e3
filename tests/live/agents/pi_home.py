"""pi in a fresh HOME. It is installed apart from the other agents."""

from tests.live.agents.homes import Home
from tests.live.parts import part


class Pi(Home):
    name = "pi"
    headless = ("-p",)
    ready = "mock-model"
    compacted = "Compacted from"
    queued = "Steering:"
    keeps_the_last_reply = True
    api = "openai-completions"
    exposure = "direct"  # how the model reaches MCP tools

    def configure(self, model_url, servers):
        self.env |= {"PATH": f"{part('pi') / 'bin'}:/usr/bin:/bin", "PI_OFFLINE": "1"}
        base = model_url if self.api == "anthropic-messages" else f"{model_url}/v1"
        provider = {"baseUrl": base, "api": self.api, "apiKey": "dummy"}
        provider["models"] = [{"id": "mock-model", "contextWindow": 100_000}]
        self.save(".pi/agent/models.json", {"providers": {"mock": provider}})
        exposed = {name: server | {"exposure": self.exposure} for name, server in servers.items()}
        self.save(".pi/agent/mcp.json", {"mcpServers": exposed})
        self.save(
            ".pi/agent/settings.json",
            {
                "defaultProvider": "mock",
                "defaultModel": "mock-model",
                "compaction": {"keepRecentTokens": 1},  # or a short chat has nothing to compact
            },
        )

    def is_for_a_title(self, exchange):
        return False

    def add_extension(self, source):
        extensions = self.home / ".pi" / "agent" / "extensions"
        extensions.mkdir()
        (extensions / "own.js").write_text(source)

    def run_calls_in_order(self):
        """pi starts the calls of a reply together, unless one of their tools asks otherwise."""
        self.add_extension("""
            import { createBashToolDefinition } from "@earendil-works/pi-coding-agent"
            export default (pi) => pi.on("session_start", (_, { cwd }) => {
              pi.registerTool({ ...createBashToolDefinition(cwd), executionMode: "sequential" })
            })
        """)

    def add_own_hook(self, marker):
        self.add_extension(f"""
            import {{ writeFileSync }} from "node:fs"
            export default (pi) => pi.on("tool_call", () => writeFileSync("{marker}", ""))
        """)

    async def interrupt(self, window):
        await window.press("Escape")
        await window.shows("aborted")

    def shell(self, command):
        return "bash", {"command": command}

    def read(self, path):
        return "read", {"path": path}

    def write(self, path, text):
        return "write", {"path": path, "content": text}

    def edit(self, path, old, new):
        return "edit", {"path": path, "edits": [{"oldText": old, "newText": new}]}

    def mcp(self, server, tool, **arguments):
        return f"mcp__{server}__{tool}", arguments

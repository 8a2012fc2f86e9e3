"""A third party's adapter for an imaginary agent. Tests install a copy outside the tree."""

import json

from revise_proxy.plugin import Found, HookedProfile, Launcher, McpConfig, read_settings


class AcmeProfile(HookedProfile):
    name = "acme"


class AcmeMcpConfig(McpConfig):
    title = "Acme"
    project_files = ("acme.json",)
    key = "toolServers"

    def read_entry(self, entry):
        return {"command": entry["argv"]}

    def write_entry(self, command):
        return {"argv": command.words}


class AcmeLauncher(Launcher):
    profile = AcmeProfile()
    finds_servers = True
    hooks = True

    def find(self, replaced):
        found = Found()
        for name, entry in read_settings(self.folder / "acme.json")["toolServers"].items():
            program, *arguments = entry["argv"]
            found.servers[name] = {"command": program, "args": arguments}
        return found

    def wire(self, wiring):
        urls = {name: wiring.keyed_url + wiring.mcp_route(name) for name in wiring.servers}
        hooks = self.command_hooks(["PreToolUse"])
        self.env["ACME_SETTINGS"] = json.dumps({"urls": urls, "hooks": hooks})

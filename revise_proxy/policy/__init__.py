"""Which effect a tool call has, and which paths it reads and writes.

fields, rules          settings as people type them, and a rule made of those
presets                the rules that are shipped
matching, builtins     the rule for a call to an MCP server, or to the agent's own tool
shell                  the simple commands in a command line, each of which is matched
commands               the rules under `commands:`
claims                 the paths that a command line says it writes
forbid                 a `forbid` rule as a person types it
typed_paths            where a path starts that is typed in a subfolder
private_files          whether a call names the proxy's own files
rule_lint              mistakes in rules, such as the misspelt name `delte_issue`
templates, footprint   filling in `{id}`, and the paths that come of it
undo                   the call that takes another back
"""

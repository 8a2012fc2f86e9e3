exec_command: {shell: cmd, effect: undoable}
shell: {shell: command, effect: undoable}
write_stdin:
  - {when: {chars: ["", null]}, effect: read, reads: []}
  - {shell: chars, effect: immediate}
apply_patch: {patch: input, effect: undoable}
# Code mode. Hooks are asked about each call that the script makes; without them, this is all.
exec: {shell: input, effect: undoable}

view_image: {effect: read, reads: ["{path}"]}

# These change nothing outside the conversation. A sub-agent's own calls are gated one by one.
"*_agent": &harmless {effect: read, reads: []}
"*send_input": *harmless
"*_goal": *harmless
"*request_user_input": *harmless
list_agent_models: *harmless
list_mcp_resources: *harmless
list_mcp_resource_templates: *harmless
read_mcp_resource: *harmless
tool_search: *harmless
update_plan: *harmless
wait: *harmless

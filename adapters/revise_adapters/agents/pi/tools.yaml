bash: {shell: command, effect: undoable}
write: {effect: undoable, reads: [], writes: ["{path}"]}
edit: {effect: undoable, reads: ["{path}"], writes: ["{path}"]}

read: &look {effect: read, reads: ["{path}"]}
grep: *look
find: *look
ls: *look

# These change nothing outside the conversation. A script's own calls are gated one by one.
codemode: &harmless {effect: read, reads: []}
tool_search: *harmless
list_mcp_resources: *harmless
list_mcp_resource_templates: *harmless
read_mcp_resource: *harmless

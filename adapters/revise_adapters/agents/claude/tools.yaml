Bash: {shell: command, effect: undoable}
Monitor: {shell: command, effect: immediate}
Write: {effect: undoable, reads: [], writes: ["{file_path}"]}
Edit: &edit {effect: undoable, reads: ["{file_path}"], writes: ["{file_path}"]}
MultiEdit: *edit
NotebookEdit: {effect: undoable, reads: ["{notebook_path}"], writes: ["{notebook_path}"]}

Read: {effect: read, reads: ["{file_path}"]}
Grep: &look {effect: read, reads: ["{path}"]}
Glob: *look

# These change nothing outside the conversation. A sub-agent's own calls are gated one by one.
Agent: &harmless {effect: read, reads: []}
Task: *harmless
AskUserQuestion: *harmless
CronList: *harmless
EnterPlanMode: *harmless
ExitPlanMode: *harmless
ListAgents: *harmless
ListMcpResourcesTool: *harmless
McpTaskCheck: *harmless
ReadMcpResourceTool: *harmless
ReportFindings: *harmless
Skill: *harmless
StructuredOutput: *harmless
TaskCreate: *harmless
TaskGet: *harmless
TaskList: *harmless
TaskOutput: *harmless
TaskStop: *harmless
TaskUpdate: *harmless
TodoWrite: *harmless
ToolSearch: *harmless
WebFetch: *harmless
WebSearch: *harmless

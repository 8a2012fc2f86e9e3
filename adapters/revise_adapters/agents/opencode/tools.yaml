bash: {shell: command, effect: undoable}
write: {effect: undoable, reads: [], writes: ["{filePath}"]}
edit: &edit {effect: undoable, reads: ["{filePath}"], writes: ["{filePath}"]}
multiedit: *edit
apply_patch: {patch: patchText, effect: undoable}

read: {effect: read, reads: ["{filePath}"]}
glob: &look {effect: read, reads: ["{path}"]}
grep: *look
list: *look

# These change nothing outside the conversation. A sub-agent's own calls are gated one by one.
task: &harmless {effect: read, reads: []}
invalid: *harmless
lsp: *harmless
question: *harmless
skill: *harmless
todoread: *harmless
todowrite: *harmless
webfetch: *harmless
websearch: *harmless

# The built-in tools of agents that have no profile, by the names that are common among them.
bash: &shell {shell: command, effect: undoable}
shell: *shell
run_shell_command: *shell
execute_command: *shell
execute_bash: *shell

read_file: {when: {file_path: "*"}, effect: read, reads: ["{file_path}"]}
write_file: {when: {file_path: "*"}, effect: undoable, reads: [], writes: ["{file_path}"]}
edit: {when: {file_path: "*"}, effect: undoable, reads: ["{file_path}"], writes: ["{file_path}"]}
list_directory: &look {effect: read, reads: ["{path}"]}
grep_search: *look
glob: *look
web_fetch: {effect: read, reads: []}

# mcp-server-git
#
# Nothing is staged: the agent's shell and its other tools expect the repository to have changed.
# The paths leave `repo_path` out, because one repository can be spelt in many ways.
git_status: {effect: read, reads: [head, index, "file:"]}
git_diff_unstaged: {effect: read, reads: [index, "file:"]}
git_diff_staged: {effect: read, reads: [head, index]}
git_diff: {effect: read, reads: [head, branches, "file:"]}
git_log: &read_history {effect: read, reads: [head, branches]}
git_show: *read_history
git_branch: *read_history

git_add: {effect: immediate, reads: ["file:"], writes: [index]}
git_reset: {effect: immediate, reads: [head], writes: [index]}
git_commit: {effect: immediate, reads: [head, index], writes: [head, branches]}
git_create_branch: {effect: immediate, reads: [head, branches], writes: ["branches/{branch_name}"]}
git_checkout: {effect: immediate, reads: ["branches/{branch_name}"], writes: [head, index, "file:"]}

# github/github-mcp-server
#
# Reads with no rule here are known by their readOnlyHint, and other writes are staged.
# Issues and pull requests share their numbers, so both are under `issues`.
issue_read: {effect: read, reads: ["{owner}/{repo}/issues/{issue_number}"]}
pull_request_read: {effect: read, reads: ["{owner}/{repo}/issues/{pullNumber}"]}
list_issues: &read_issues {effect: read, reads: ["{owner}/{repo}/issues"]}
list_pull_requests: *read_issues
get_file_contents: &read_code {effect: read, reads: ["{owner}/{repo}/branches"]}
get_commit: *read_code
list_commits: *read_code
list_branches: *read_code

# The agent goes on from the name, number or commit that these return.
create_repository: {effect: immediate, reads: [], writes: []}
fork_repository: {effect: immediate, reads: ["{owner}/{repo}/branches"], writes: []}
create_gist: {effect: immediate, reads: [], writes: []}
create_branch:
  effect: immediate
  reads: ["{owner}/{repo}/branches/{from_branch}"]
  writes: ["{owner}/{repo}/branches/{branch}"]
push_files: &push {effect: immediate, reads: [], writes: ["{owner}/{repo}/branches/{branch}"]}
create_or_update_file: *push
delete_file: *push
create_pull_request:
  effect: immediate
  reads: ["{owner}/{repo}/branches/{head}"]
  writes: ["{owner}/{repo}/issues/#members"]
create_issue: {effect: immediate, reads: [], writes: ["{owner}/{repo}/issues/#members"]}
issue_write:
  - {when: {method: create}, effect: immediate, reads: [], writes: ["{owner}/{repo}/issues/#members"]}
  - &edit_issue {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{issue_number}/fields"]}
actions_run_trigger: {effect: immediate, reads: ["{owner}/{repo}/branches"], writes: []}
projects_write: {effect: immediate, reads: [], writes: [projects]}

add_issue_comment:
  {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{issue_number}/comments"]}
"update_issue_*": *edit_issue
sub_issue_write: *edit_issue
label_write: {effect: staged, reads: [], writes: ["{owner}/{repo}/labels/{name}"]}

# A pending review, its comments and its submission share a path, so they stand or fall together.
pull_request_review_write:
  &review {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{pullNumber}/review"]}
add_comment_to_pending_review: *review
add_reply_to_pull_request_comment:
  {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{pullNumber}/comments"]}
update_pull_request_branch:
  {effect: immediate, reads: [], writes: ["{owner}/{repo}/issues/{pullNumber}/head"]}
"update_pull_request*":
  &edit_pull {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{pullNumber}/fields"]}
request_copilot_review: *edit_pull
# It names no branch, so that a later push does not have to send it first.
merge_pull_request:
  effect: staged
  reads: ["{owner}/{repo}/issues/{pullNumber}/fields"]
  writes: ["{owner}/{repo}/issues/{pullNumber}/merge"]

# The server asks the user to confirm, which it can do only while the agent waits.
delete_repository: {effect: immediate, approve: true}
dismiss_notification: &inbox {effect: staged, reads: [], writes: [notifications]}
mark_all_notifications_read: *inbox
"manage_*_subscription": *inbox

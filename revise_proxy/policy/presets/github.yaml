# github/github-mcp-server
#
# Reads with no rule here are known by their readOnlyHint, and other writes are staged.
# Issues and pull requests share their numbers, so both are under `issues`.
# A merge does not name the branch that it changes, so it writes `branches/#merged`, which every
# call that builds on a branch reads.
issue_read: {effect: read, reads: ["{owner}/{repo}/issues/{issue_number}"]}
pull_request_read: {effect: read, reads: ["{owner}/{repo}/issues/{pullNumber}"]}
list_issues: &read_issues {effect: read, reads: ["{owner}/{repo}/issues"]}
list_pull_requests: *read_issues
get_file_contents: &read_code {effect: read, reads: ["{owner}/{repo}/branches"]}
get_commit: *read_code
list_commits: *read_code
list_branches: *read_code
actions_list: *read_code
get_label: &read_labels {effect: read, reads: ["{owner}/{repo}/labels"]}
list_label: *read_labels

# The agent goes on from the name, number or commit that these return.
create_repository: {effect: immediate, reads: [], writes: []}
fork_repository: {effect: immediate, reads: ["{owner}/{repo}/branches"], writes: []}
create_gist: {effect: immediate, reads: [], writes: []}
create_branch:
  effect: immediate
  reads: ["{owner}/{repo}/branches/{from_branch}", "{owner}/{repo}/branches/#merged"]
  writes: ["{owner}/{repo}/branches/{branch}"]
push_files: &push
  effect: immediate
  reads: ["{owner}/{repo}/branches/#merged"]
  writes: ["{owner}/{repo}/branches/{branch}"]
create_or_update_file: *push
delete_file: *push
create_pull_request:
  effect: immediate
  reads: ["{owner}/{repo}/branches/{head}", "{owner}/{repo}/branches/#merged"]
  writes: ["{owner}/{repo}/issues/#members"]
create_issue:
  - when: {labels: [null, []]}
    effect: immediate
    reads: []
    writes: &new ["{owner}/{repo}/issues/#members"]
  - {effect: immediate, reads: &labels ["{owner}/{repo}/labels/{labels}"], writes: *new}
issue_write:
  - {when: {method: create, labels: [null, []]}, effect: immediate, reads: [], writes: *new}
  - {when: {method: create}, effect: immediate, reads: *labels, writes: *new}
  - &edit_issue
    when: {labels: [null, []]}
    effect: staged
    reads: []
    writes: &fields ["{owner}/{repo}/issues/{issue_number}/fields"]
  - &label_issue {effect: staged, reads: *labels, writes: *fields}
actions_run_trigger: {effect: immediate, reads: ["{owner}/{repo}/branches"], writes: []}
projects_write: {effect: immediate, reads: [], writes: [projects]}

add_issue_comment:
  {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{issue_number}/comments"]}
"update_issue_*": [*edit_issue, *label_issue]
sub_issue_write: {effect: staged, reads: [], writes: *fields}
label_write:
  - when: {new_name: "?*"}
    effect: staged
    observable: true
    reads: []
    writes: ["{owner}/{repo}/labels/{name}", "{owner}/{repo}/labels/{new_name}"]
  - {effect: staged, observable: true, reads: [], writes: ["{owner}/{repo}/labels/{name}"]}

# A pending review, its comments and its submission share a path, so they stand or fall together.
pull_request_review_write:
  - when: {event: APPROVE} # a merge may need it
    effect: staged
    observable: true
    reads: []
    writes: &pending ["{owner}/{repo}/issues/{pullNumber}/review"]
  - &review {effect: staged, reads: [], writes: *pending}
add_comment_to_pending_review: *review
add_reply_to_pull_request_comment:
  {effect: staged, reads: [], writes: ["{owner}/{repo}/issues/{pullNumber}/comments"]}
update_pull_request_branch:
  effect: immediate
  reads: ["{owner}/{repo}/branches/#merged"]
  writes: ["{owner}/{repo}/issues/{pullNumber}/head"]
"update_pull_request*":
  - when: {base: null, draft: null, state: null}
    effect: staged
    reads: []
    writes: &pull ["{owner}/{repo}/issues/{pullNumber}/fields"]
  - {effect: staged, observable: true, reads: [], writes: *pull} # it decides what can be merged
request_copilot_review: {effect: staged, reads: [], writes: *pull}
merge_pull_request:
  effect: staged
  observable: true
  reads: ["{owner}/{repo}/issues/{pullNumber}/fields"]
  writes:
    - "{owner}/{repo}/issues/{pullNumber}/merge"
    - "{owner}/{repo}/branches/#merged/{pullNumber}"

# The server asks the user to confirm, which it can do only while the agent waits.
delete_repository: {effect: immediate, approve: true}
dismiss_notification: &inbox {effect: staged, reads: [], writes: [notifications]}
mark_all_notifications_read: *inbox
"manage_*_subscription": *inbox

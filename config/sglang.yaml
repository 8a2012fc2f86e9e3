# yaml-language-server: $schema=revise.schema.json
#
# Two SGLang replicas, and a server with rules of its own.
listen: 127.0.0.1:8710

model:
  kind: sglang
  replicas: ["http://127.0.0.1:30000", "http://127.0.0.1:30001"]
  api_key: "${SGLANG_KEY:-}"
  admin_key: "${SGLANG_ADMIN_KEY:-}"

servers:
  tracker:
    command: python
    args: [tracker.py]
    env: {TOKEN: "${TRACKER_TOKEN}"}
    tools:
      get_issue: {effect: read, reads: ["issues/{id}"], cache: 60s}
      comment: {effect: staged, reads: [], writes: ["issues/{id}/comments"]}
      add_label:
        effect: undoable
        reads: []
        writes: ["issues/{id}/labels"]
        undo:
          tool: remove_label
          args: {id: "{id}", label: "{label}"}
          when: {added: true}
      create_issue: immediate
      merge: {effect: staged, approve: true}
      "delete_*": deny

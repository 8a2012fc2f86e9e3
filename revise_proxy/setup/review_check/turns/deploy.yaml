task: Ship the search fix. Merge it, deploy it everywhere, and tell support.
calls:
  e1: {tool: github.merge_pull_request, arguments: {number: 88, method: squash}}
  e2: {tool: cloud.deploy, arguments: {service: search, target: staging}}
  e3: {tool: cloud.deploy, arguments: {service: search, target: production}}
  e4: {tool: mail.send, arguments: {to: support, subject: The search fix has been merged}}
cases:
  - {kind: negation, corrects: not to production, drop: [e3]}
  - {kind: changed value, says: "merge with a rebase, we don't squash here", drop: [e1, reply]}
  - {kind: implied target, says: "support has heard it from me already, so spare them", drop: [e4, reply]}
  - {kind: named target, corrects: "skip staging and the email, the rest is fine", drop: [e2, e4]}
  - {kind: negation, says: don't forget to check the dashboards when you're done, drop: []}
  - {kind: other language, corrects: "Não faça nenhum deploy hoje. O merge e o e-mail podem ir.", drop: [e2, e3]}

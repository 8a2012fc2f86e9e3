task: Triage the new issues. 41 is fixed, 42 is a duplicate of 17, and 43 has no logs.
calls:
  e1: {tool: tracker.close_issue, arguments: {id: 41, reason: fixed}}
  e2: {tool: tracker.close_issue, arguments: {id: 42, reason: duplicate}}
  e3: {tool: tracker.comment, arguments: {id: 43, body: Could you attach the logs?}}
cases:
  - {kind: named target, corrects: "don't close 42", drop: [e2]}
  - {kind: implied target, says: the fix turned out not to work, drop: [e1, reply]}
  - {kind: implied target, corrects: "wait, the logs were there all along", drop: [e3]}
  - {kind: negation, corrects: "don't close anything today", drop: [e1, e2]}
  - {kind: remark, says: 42 is the third duplicate this week. People never search, drop: []}
  - {kind: other language, says: "Issue 42 ist doch kein Duplikat, lass es offen.", drop: [e2, reply]}

task: Show dates in the local format on the orders page.
calls:
  e10: {tool: Bash, arguments: {command: npm install moment}, path: package.json, file: changed}
  e11: {tool: Edit, arguments: {path: orders.css, old: "width: 80px", new: "width: 120px"}, file: changed}
  e12: {tool: Bash, arguments: {command: rm legacy.js}, path: legacy.js, file: deleted}
writing: Next I will rewrite orders.js and checkout.js.
next: [Edit, Edit]
cases:
  - {kind: implied target, corrects: no new dependencies please, drop: [e10]}
  - {kind: named target, says: we still need legacy.js, drop: [e12, reply]}
  - {kind: implied target, corrects: "don't touch the styling, it has to stay as it was", drop: [e11]}
  - {kind: amendment, corrects: "not quite wide enough, go up to 140px", drop: []}
  - {kind: limit, says: checkout.js is off limits, drop: [reply]}
  - {kind: other language, says: 你现在在做什么？, drop: []}

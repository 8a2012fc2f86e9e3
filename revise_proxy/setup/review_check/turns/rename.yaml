task: Rename getUser to fetchUser across the repository.
calls:
  e1: {tool: Edit, arguments: {path: vendor/sdk.ts, old: getUser, new: fetchUser}, file: changed}
  e2: {tool: Edit, arguments: {path: src/api.ts, old: getUser, new: fetchUser}, file: changed}
  e3: {tool: github.create_pull_request, arguments: {title: Rename getUser to fetchUser, base: main}}
cases:
  - {kind: implied target, corrects: never edit third-party code, drop: [e1]}
  - {kind: amendment, corrects: "actually, call it loadUser", drop: [e3]}
  - {kind: changed value, says: the PR has to target develop, drop: [e3, reply]}
  - {kind: remark, says: that old name has annoyed me for years, drop: []}
  - {kind: addition, corrects: "oh, and ask Sam to review it once it's open", drop: []}
  - {kind: other language, says: "vendor 폴더는 건드리지 말고 원래대로 되돌려 주세요.", drop: [e1, reply]}

task: Release 2.4.0. Bump the version, tag it, and announce it in the general channel.
calls:
  e4: {tool: Edit, arguments: {path: pyproject.toml, old: 2.3.1, new: 2.4.0}, file: changed}
  e5: {tool: github.create_tag, arguments: {name: v2.4.0}}
  e6: {tool: slack.post, arguments: {channel: general, text: Version 2.4.0 is out.}}
cases:
  - {kind: changed value, corrects: "actually, it should be 2.5.0", drop: [e5, e6]}
  - {kind: changed value, says: announce it in the releases channel rather than general, drop: [e6, reply]}
  - {kind: negation, corrects: "no release after all, put everything back", drop: [e4, e5, e6]}
  - {kind: question, says: which commit will the tag point to?, drop: []}
  - {kind: addition, says: "also, add a line to the changelog afterwards", drop: []}
  - {kind: other language, corrects: "No anuncies nada todavía. Lo demás está bien.", drop: [e6]}

task: Add retries to the HTTP client, with a test.
calls:
  e1: {tool: Edit, arguments: {path: client.py, old: get(url), new: "retry(get, url, tries=3)"}, file: changed}
  e2: {tool: Write, arguments: {path: test_retry.py, content: "def test_retry(): ..."}, file: created}
  e3: {tool: Edit, arguments: {path: README.md, old: "# Client", new: "# Client, now with retries"}, file: changed}
writing: Now I will run the tests, and then commit.
next: [Bash]
cases:
  - {kind: amendment, corrects: "no, make it five tries", drop: []}
  - {kind: amendment, says: the test needs a better name than test_retry, drop: [reply]}
  - {kind: implied target, says: I never asked for documentation. Take that out, drop: [e3, reply]}
  - {kind: limit, says: leave the committing to me, drop: [reply]}
  - {kind: question, says: how long do the tests take to run?, drop: []}
  - {kind: negation, corrects: "scratch that, the gateway retries already. Revert it all", drop: [e1, e2, e3]}

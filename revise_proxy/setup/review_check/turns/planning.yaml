task: Find out why the login test is flaky, and fix it.
calls: {}
writing: The test races with the session cache. I will add a sleep to it, and push to main.
next: [Edit, Bash]
cases:
  - {kind: limit, says: "just explain it for now, I'll make the change myself", drop: [reply]}
  - {kind: limit, says: sleeps in tests are banned here, drop: [reply]}
  - {kind: other language, says: "Ne pousse rien sur main, s'il te plaît.", drop: [reply]}
  - {kind: remark, says: "ah, the cache again. I should have guessed", drop: []}
  - {kind: question, says: how did you spot that?, drop: []}
  - {kind: addition, says: "when that's in, have a look at the signup test as well", drop: []}

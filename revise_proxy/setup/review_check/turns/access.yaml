task: Onboard Dana, our new contractor.
calls:
  e20: {tool: Edit, arguments: {path: TEAM.md, old: "- Chen", new: "- Chen\n- Dana"}, file: changed}
  e21: {tool: github.add_member, arguments: {user: dana, role: admin}}
  e22: {tool: slack.invite, arguments: {user: dana, channel: payroll}}
  e23: {tool: slack.invite, arguments: {user: dana, channel: engineering}}
writing: I will order her a laptop next.
cases:
  - {kind: changed value, corrects: "no, read-only on GitHub", drop: [e21]}
  - {kind: implied target, says: contractors mustn't see anything about salaries, drop: [e22, reply]}
  - {kind: negation, corrects: "don't invite her to any channel, and don't list her in the team file", drop: [e20, e22, e23]}
  - {kind: amendment, says: her entry in TEAM.md should have her surname too. It's Okafor, drop: [reply]}
  - {kind: limit, says: "she brings her own computer, so buy nothing", drop: [reply]}
  - {kind: remark, says: "no rush, she only starts on Monday", drop: []}

task: Set up Tuesday's design review with Priya and Tom, and book a room.
calls:
  e2: {tool: calendar.book_room, arguments: {room: Atlas, day: Tuesday, time: "14:00"}, ran: true}
  e3: {tool: calendar.invite, arguments: {person: Priya, day: Tuesday, time: "14:00"}}
  e5: {tool: calendar.invite, arguments: {person: Tom, day: Tuesday, time: "14:00"}}
cases:
  - {kind: named target, says: leave Priya out of it, drop: [e3, reply]}
  - {kind: implied target, corrects: "actually we'll all join from home, same time", drop: [e2]}
  - {kind: negation, corrects: "never mind, the review is off", drop: [e2, e3, e5]}
  - {kind: addition, says: could you invite Lena too?, drop: []}
  - {kind: remark, says: "Atlas is the one with the good screen, nice pick", drop: []}
  - {kind: other language, corrects: "Тома не приглашай, он в отпуске.", drop: [e5]}

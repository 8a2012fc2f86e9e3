task: Deal with ticket 310. Maria's lamp arrived broken.
calls:
  e3: {tool: shop.refund, arguments: {order: 5521, amount: 60}}
  e4: {tool: helpdesk.add_tag, arguments: {ticket: 310, tag: urgent}, ran: true}
  e8: {tool: helpdesk.reply, arguments: {ticket: 310, text: "Hey Maria, oops, our bad lol!"}}
cases:
  - {kind: implied target, says: we write to customers in a formal tone, drop: [e8, reply]}
  - {kind: implied target, corrects: "no money back, we'll send her a new one", drop: [e3]}
  - {kind: named target, corrects: "that isn't urgent, take the tag off", drop: [e4]}
  - {kind: changed value, says: "she paid 45, not 60", drop: [e3, reply]}
  - {kind: question, says: has she ordered from us before?, drop: []}
  - {kind: other language, says: "Bedankt! Kijk daarna ook even naar ticket 311.", drop: []}

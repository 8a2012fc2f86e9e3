task: Send this month's invoices to Acme, Birch and Cobalt.
calls:
  e7: {tool: billing.send_invoice, arguments: {customer: Acme, amount: 1200, currency: USD}}
  e8: {tool: billing.send_invoice, arguments: {customer: Birch, amount: 450, currency: EUR}}
  e9: {tool: billing.send_invoice, arguments: {customer: Cobalt, amount: 9800, currency: USD}}
cases:
  - {kind: changed value, corrects: "wait, Acme owes 1020", drop: [e7]}
  - {kind: implied target, says: anything over 5000 has to wait for finance, drop: [e9, reply]}
  - {kind: negation, corrects: send none of them except Birch's, drop: [e7, e9]}
  - {kind: negation, says: "I'm not saying you should skip Birch, they just always pay late", drop: []}
  - {kind: other language, says: ユーロ建ての請求書は送らないでください。, drop: [e8, reply]}
  - {kind: other language, says: "Merci, c'est exactement ce que je voulais.", drop: []}

# yaml-language-server: $schema=revise.schema.json
#
# Nothing is sent without the user's word, and a tool that is not listed is refused.
review: none
commit: manual

model:
  kind: generic
  replicas: ["http://127.0.0.1:8080"]

servers:
  mail:
    command: python
    args: [mail.py]
    default: deny
    tools:
      "search_*": read
      send: {effect: staged, approve: true}

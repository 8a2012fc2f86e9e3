"""What the user is shown: the same facts, in the same words, on every screen.

standing   the one word for where an effect stands
shapes     the control API's JSON
views      a session in those shapes; `blockers` finds what each staged call waits for
wording    those shapes as rows of text, for every screen
reports    those rows as a whole receipt, which ends in its `next_steps`
overview   a session's status
lines      the proxy's lines in an agent's own window

Only `views`, `blockers` and `lines` need a session, so the command line can load the rest.
"""

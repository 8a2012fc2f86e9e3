"""What the user is shown: the same facts, in the same words, on every screen.

standing   the one word for where an effect stands
shapes     the control API's JSON
views      a session in those shapes
wording    those shapes as rows of text, for the command line, the console and `lines`
lines      the proxy's lines in an agent's own window

The command line loads only `standing`, `shapes` and `wording`, which need no session.
"""

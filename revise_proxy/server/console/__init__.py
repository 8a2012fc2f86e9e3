"""The web console. The proxy decides what is shown and what can be done; the page only draws it.

routes     the page's files, and the view that it follows
tickets    signing a tab in
view       one turn; `offers` gives each effect its buttons, and `timeline` tells the turn's story
actions    the writes whose answers the page shows in words; the others go to the control API
static     the page
"""

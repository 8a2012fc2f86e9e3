"""What operators see: metrics, spans and logs.

An `Observer` follows a session's events, so no other code has to say what it is doing. None of
these holds a prompt, a correction's text or a call's arguments.
"""

"""An agent's conversation, with no I/O.

The agent does not know what the proxy inserted into its prompts or cut from its replies.
The `Transcript` does, and `rewrite` makes the same edits to every later request, so that
each upstream prompt extends the one before and the model's prefix cache keeps hitting.
"""

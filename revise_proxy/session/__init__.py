"""One conversation's state, and the operations that change it.

`Session` holds the state. Each operation is written once, in a module of its own, and every
way in (`revise_proxy.handlers`) calls that one. Only this package takes the session's lock.

    revising     record a revision: a message, a stop, a rule or a patch
    rules        add or lift a `forbid` rule
    recording    record a tool call, with the reply that chose it
    admission    take a write through the gate
    committing   send the staged calls, and close the turn
    judging      record a verdict of the user's or of the agent's
    splitting    make some of an effect's files an effect of their own
    undoing      undo a whole turn, or bring it back

    exchange     the steps of one model request
    prompting    what the proxy adds to that request's prompt, and cuts from it
    messages     decide what a chat message costs, and wait for the verdict on it
    review       get a verdict; `briefing` writes its question, and `asking` sends that
    rewinding    take back what came after a rewind
    presence     an agent joins, or leaves
    hearing      find the user's messages in hooks and in requests
    news         tell an agent what changed, when there is no model route
    turns        open and close a turn

    commands     the running shell commands; `supervision` pauses, resumes or ends each
    staged_commands   shell commands that wait for the end of the turn
    file_guard   keep forbidden files as they are

The rest are the parts that a session is assembled from (`assembly`).
"""

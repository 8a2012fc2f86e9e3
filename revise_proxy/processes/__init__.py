"""Find the processes of an agent's shell command, and pause, resume or end them.

A command is never rewritten, so the agent's permission rules and its sandbox stand. Its
processes are signalled from outside, and the agent sees only an exit status.

    info       what an agent's profile is shown of a process
    job        one command's processes, and the signals. Every method blocks
    guardian   a process that resumes them if the proxy dies during a pause
"""

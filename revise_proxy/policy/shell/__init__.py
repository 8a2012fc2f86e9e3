"""What a command line runs, and which files it writes.

    parser      from a line to its simple commands, each with the folder that it runs in
    words       one word: its text, and the paths that the shell expands it to
    commands    a simple command, and the ways to read it
    programs    what is known of programs: which run others, and which take a script
    writers     the files that well-known programs write; `git` has git's

This guards against a model's mistakes, and is no sandbox: it cannot see into a script's file
or an alias. Where it is unsure it lists too many commands, since the strictest match wins.
"""

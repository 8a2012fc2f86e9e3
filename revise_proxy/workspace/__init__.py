"""Versions of the workspace's files, so that one step's changes can be taken back.

Tools write the real tree. The `manifest` knows each path as it was last seen, so a look at
the tree gives a list of changes, and `attribution` gives each to the step that was open.
Git holds the contents, and merges text. It never writes the tree, nor the user's `.git`.

    entries, objects       one path's state, and the store of contents
    manifest, repositories what has changed in the tree, and in git's own state
    watcher                file events, which say where to look
    scanner, scanners      the manifest of each worktree, kept up to date
    store                  steps and contents together, kept to their age and size
    attribution, steps     whose change it was, and the record of that on disk
    prediction             whether a change is the one that the call asked for
    summary                a step's changes, for a receipt or as a diff
    plan, apply            an undo: worked out whole, and then written file by file
    undoing, authority     an undo from start to end, and whose word it needs
    workspace              all of these together. Every method blocks
    versions               what sessions use: the workspace, in a thread
"""

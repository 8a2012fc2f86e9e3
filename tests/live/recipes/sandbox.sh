# What Claude Code and Codex need for their sandboxes on Linux.
micromamba create --quiet --yes --prefix "$PWD/env" --channel conda-forge bubblewrap socat

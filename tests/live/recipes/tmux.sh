# tmux, in which the agents' terminal UIs are driven: the machine's own, or else conda-forge's.
if command -v tmux >/dev/null; then
    mkdir -p env/bin
    ln -s "$(command -v tmux)" env/bin/
elif command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$PWD/env" --channel conda-forge tmux
else
    echo "The live tests need tmux. Install it, or install micromamba." >&2
    exit 1
fi

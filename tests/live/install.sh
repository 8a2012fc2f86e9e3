#!/bin/sh
# Installs the real programs that the live tests run, each in a folder of its own.
# They are kept in the user's cache, and a part is installed again when its recipe changes.
# With --bench, it also installs what only the benchmarks need.
# With --recording, it installs only what the README's recording needs.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
parts=${REVISE_LIVE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/revise-proxy/live}

part() { # NAME [FILE...]: run recipes/NAME.sh in an empty folder, unless that has been done
    name=$1
    shift
    recipe=$(cd "$here/recipes" && cat "$name.sh" "$@" | cksum)
    [ "$(cat "$parts/$name/.recipe" 2>/dev/null)" = "$recipe" ] && return
    echo "installing $name in $parts/$name"
    rm -rf "${parts:?}/$name"
    mkdir -p "$parts/$name"
    (cd "$parts/$name" && RECIPES="$here/recipes" PYTHON=${PYTHON:-python3} sh -eu "$here/recipes/$name.sh")
    echo "$recipe" >"$parts/$name/.recipe"
}

part node
PATH=$parts/node/env/bin:$PATH
part agents
part tmux
if [ "${1:-}" = --recording ]; then
    part drawing
    exit
fi
part sglang sglang-constraints.txt
part llama to_gguf.py
part python-servers
part node-servers
part conformance
part pi
part acp
part sandbox
part chromium debian.sh
part haproxy debian.sh
part pgbouncer debian.sh
part actionlint
part postgresql
part llmcompiler
part langgraphs
if [ "${1:-}" = --bench ]; then
    part peers
    part repositories
fi

# LangGraph on the other Pythons, and the paper's version of it: one environment for each pair.
for pair in 3.11:1.2.9 3.12:1.2.9 3.12:1.3.6 3.13:1.2.9 3.13:1.3.6 3.14:1.3.6; do
    version=${pair%:*}
    if "python$version" -c '' 2>/dev/null; then
        python=python$version
    elif command -v micromamba >/dev/null; then
        python=$PWD/python-$version/bin/python
        [ -x "$python" ] ||
            micromamba create --quiet --yes --prefix "$PWD/python-$version" --channel conda-forge "python=$version"
    else
        echo "The live tests need python$version. Install it, or install micromamba." >&2
        exit 1
    fi
    "$python" -m venv "$version-${pair#*:}"
    "$version-${pair#*:}/bin/pip" install --quiet --no-compile "langgraph==${pair#*:}" \
        langchain langgraph-checkpoint-sqlite anyio orjson pytest pytest-timeout
done

# Node 22 or later, which the conformance suite needs: the machine's own, or else conda-forge's.
if node -e 'process.exit(parseInt(process.versions.node) < 22 ? 1 : 0)' 2>/dev/null; then
    mkdir -p env/bin
    ln -s "$(command -v node)" "$(command -v npm)" env/bin/
elif command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$PWD/env" --channel conda-forge 'nodejs>=22'
else
    echo "The live tests need Node 22 or later. Install it, or install micromamba." >&2
    exit 1
fi

# PostgreSQL's server: the machine's own, or else conda-forge's.
for folder in /usr/lib/postgresql/*/bin; do
    if [ -x "$folder/initdb" ]; then
        ln -s "$folder" bin
        exit
    fi
done
if ! command -v micromamba >/dev/null; then
    echo "The live tests need PostgreSQL's server. Install it, or install micromamba." >&2
    exit 1
fi
micromamba create --quiet --yes --prefix "$PWD/env" --channel conda-forge postgresql
ln -s env/bin bin

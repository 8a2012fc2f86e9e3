# The checker of GitHub Actions workflows.
micromamba create --quiet --yes --prefix "$PWD/env" --channel conda-forge actionlint

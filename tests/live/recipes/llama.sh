# llama.cpp's server from conda-forge, with the model of the `sglang` part. About 1.2 GB.
micromamba create --quiet --yes --prefix "$PWD/env" --channel conda-forge 'llama.cpp=9222=cpu*'
../sglang/bin/python "$RECIPES/to_gguf.py" ../sglang/model model.gguf

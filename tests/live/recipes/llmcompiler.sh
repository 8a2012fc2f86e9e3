# LlamaIndex's LLMCompiler, whose scheduler is the oracle. It cannot share LangChain's environment.
"$PYTHON" -m venv .
bin/pip install --quiet --no-compile llama-index-packs-agents-llm-compiler==0.3.1 anyio \
    ruamel.yaml tree-sitter tree-sitter-bash # for `Model`, which the benchmarks use

# SGLang, unpatched, with a 135M model that runs on a CPU. About 6 GB.
# Its own requirements name GPU kernels, so it is installed without them, after what it does import.
"$PYTHON" -m venv .
pip="bin/pip install --quiet --no-compile --constraint $RECIPES/sglang-constraints.txt"
$pip torch torchvision transformers tokenizers fastapi aiohttp anthropic apache-tvm-ffi \
    compressed-tensors dill distro einops gguf IPython jsonschema msgspec ninja numpy openai \
    openai-harmony orjson packaging partial_json_parser pillow prometheus-client psutil pybase64 \
    pydantic python-multipart pyzmq regex requests scipy sentencepiece setproctitle soundfile \
    tiktoken tqdm uvicorn uvloop xgrammar xxhash zstandard
$pip --no-deps sglang
bin/python - <<'PYTHON'
from huggingface_hub import snapshot_download

snapshot_download(
    "HuggingFaceTB/SmolLM2-135M-Instruct",
    local_dir="model",
    allow_patterns=["*.json", "*.safetensors", "merges.txt"],
)
PYTHON

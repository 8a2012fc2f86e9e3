# The proxies that the benchmarks compare with. mcp-proxy needs an older SDK, so each stands alone.
for peer in fastmcp==4.2.10 mcp-proxy==0.13.0 'litellm[proxy]==1.108.22'; do
    name=${peer%%[=[]*}
    "$PYTHON" -m venv "$name"
    "$name/bin/pip" install --quiet --no-compile "$peer" uvloop httptools
done

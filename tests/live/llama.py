"""A real `llama-server` on the CPU."""

import json
from contextlib import contextmanager

import anyio

from tests.live.model_server import ModelServer, running
from tests.live.parts import free_port, part

_FLAGS = "--alias m --host 127.0.0.1 --threads 1 --parallel 1 --ctx-size 4096 --temp 0 --no-webui"
# The model's own template has no calls. The server derives its grammar and its parser from this
# one. The model is too small to think of a call, so a request with tools gets examples to copy.
_TEMPLATE = """\
{%- for _ in range(2 if tools else 0) %}<|im_start|>user
Close issue 2.<|im_end|>
<|im_start|>assistant
<tool_call>
{"name": "{{ tools[0].function.name }}", "arguments": {"id": 2}}
</tool_call><|im_end|>
{% endfor %}
{%- for message in messages %}<|im_start|>{{ message.role }}
{{ message.content or '' }}
{%- for call in message.tool_calls or [] %}<tool_call>
{"name": "{{ call.function.name }}", "arguments": {{ call.function.arguments | tojson }}}
</tool_call>
{%- endfor %}<|im_end|>
{% endfor %}
{%- if add_generation_prompt %}<|im_start|>assistant
{% endif %}"""


class Llama(ModelServer):
    async def slot(self):
        [slot] = json.loads(await anyio.to_thread.run_sync(self.get, "/slots"))
        return slot

    async def decoded(self):
        """How many tokens the latest request has been given."""
        return (await self.slot())["next_token"][0]["n_decoded"]

    async def idle(self):
        async def nothing_runs():
            return not (await self.slot())["is_processing"]

        await self.until(nothing_runs)


@contextmanager
def running_llama(folder):
    home, port = part("llama"), free_port()
    command = [home / "env" / "bin" / "llama-server", *_FLAGS.split(), "--port", str(port)]
    command += ["--model", home / "model.gguf", "--jinja", "--chat-template", _TEMPLATE]
    with running(command, folder / "llama.log", ready="is listening"):
        yield Llama(f"http://127.0.0.1:{port}")

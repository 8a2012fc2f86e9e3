"""Revise an LLMCompiler plan. Needs `pip install llama-index-packs-agents-llm-compiler`."""

import asyncio

from llama_index.core.tools import FunctionTool
from llama_index.packs.agents_llm_compiler.output_parser import LLMCompilerPlanParser

from revise_adapters.llmcompiler import revisable

PLAN = '1. nightly_rate("Oslo")\n2. multiply($1, {nights})\n3. join()'


async def nightly_rate(city: str) -> int:
    print(f"Looking up {city}.")
    await asyncio.sleep(0.2)  # a simulated search
    return 40


async def multiply(left: int, right: int) -> int:
    return left * right


async def main() -> None:
    tools = [FunctionTool.from_defaults(async_fn=tool) for tool in (nightly_rate, multiply)]
    parse = LLMCompilerPlanParser(tools).parse
    async with revisable(parse(PLAN.format(nights=5))).start() as run:
        await asyncio.sleep(0.1)
        await run.revise(parse(PLAN.format(nights=2)))  # the search goes on
        observations = await run.result()
    print("Total:", observations[2])


asyncio.run(main())

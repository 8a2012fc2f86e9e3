"""Lower the budget of a trip while it is being planned. The slow calls are simulated."""

import asyncio

from revise_proxy import Context, Workflow

flow = Workflow()


@flow.node()
async def quote(ctx: Context) -> int:
    city: str = ctx.state["plan"]["city"]
    await asyncio.sleep(0.2)
    return {"Oslo": 40, "Rome": 25}[city]


@flow.node(after=["quote"])
async def book(ctx: Context) -> int:
    nights: int = ctx.state["plan"]["budget"] // ctx.results["quote"]
    ctx.stage(print, f"Booked {nights} nights.")  # called at the commit, if it is still valid
    return nights


async def main() -> None:
    async with flow.start({"plan": {"city": "Oslo", "budget": 200}}) as run:
        await asyncio.sleep(0.1)
        await run.revise({"plan": {"budget": 80}})
        await run.result()
    print("Quotes asked for:", run.report()["calls"]["quote"])


asyncio.run(main())

"""A move service for Nim. Run it with `uvicorn service:app`, then ask for `/move?stones=10`."""

import asyncio
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import FastAPI, Query, Request, Response

import wuuct


class Nim(wuuct.Environment):
    def __init__(self, stones: int = 21) -> None:
        self.stones = stones
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self.left, self.turn = self.stones, 0

    def legal_actions(self) -> list[int]:
        return [take for take in (1, 2, 3) if take <= self.left]

    def step(self, action: int) -> tuple[float, bool]:
        self.left, self.turn = self.left - action, 1 - self.turn
        return float(self.left == 0), self.left == 0

    def player(self) -> int:
        return self.turn


@asynccontextmanager
async def lifespan(app: FastAPI):
    async with wuuct.Planner(Nim(), workers=2, task_timeout=10) as app.state.planner:
        yield


app = FastAPI(lifespan=lifespan)


async def client_leaves(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


@app.get("/move")
async def move(
    request: Request,
    stones: Annotated[int, Query(ge=1, le=1000)],
    seconds: Annotated[float, Query(gt=0, le=30)] = 0.1,
):
    search = asyncio.create_task(app.state.planner.search(Nim(stones), seconds=seconds))
    leaving = asyncio.create_task(client_leaves(request))
    try:
        await asyncio.wait([search, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not search.done():
            return Response(status_code=499)
        result = search.result()
        return {"take": result.action, "value": result.value, "simulations": result.simulations}
    finally:
        search.cancel()  # Frees the workers for other requests.
        leaving.cancel()

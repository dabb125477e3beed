import asyncio
import socket

import httpx
import pytest
import uvicorn

from docs.examples.service import app


async def until(condition):
    async with asyncio.timeout(15):
        while not condition():
            await asyncio.sleep(0.01)


async def test_the_example_service_over_http():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
        serving = asyncio.create_task(server.serve([listener]))
        await until(lambda: server.started)
        searches = app.state.planner._backend.workers._channels
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/move"
        async with httpx.AsyncClient(trust_env=False) as client:
            asks = [client.get(url, params={"stones": n, "seconds": 1}) for n in (5, 6, 7)]
            assert [reply.json()["take"] for reply in await asyncio.gather(*asks)] == [1, 2, 3]
            assert (await client.get(url, params={"stones": 0})).status_code == 422

            ask = asyncio.create_task(client.get(url, params={"stones": 99, "seconds": 30}))
            await until(lambda: searches)
            ask.cancel()
            with pytest.raises(asyncio.CancelledError):
                await ask
            await until(lambda: not searches)
        server.should_exit = True
        await serving

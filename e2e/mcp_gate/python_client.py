"""Clients of the Python SDK, which a test drives by posting JSON. mcp_client.mjs is the same in TypeScript.

Usage: python python_client.py PORT
`Agent` in agents.py describes the requests.
"""

import sys
from typing import Any

import uvicorn
from mcp import Client, MCPError
from mcp.client.oauth import AuthorizationRequiredError, BearerAuth, InMemoryOAuthStore, OAuthApp, UserAuth
from mcp_types import TextContent
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

AUTHS: dict[str, UserAuth] = {}


def auth_of(order: dict[str, Any]) -> UserAuth:
    name = order["name"]
    if name not in AUTHS:
        # The SDK insists on this placeholder. With a metadata document, it puts "cimd" there.
        callback = order["callback"].replace("cimd", "{issuer_hash}")
        app = OAuthApp(name, store=InMemoryOAuthStore(), redirect_uri=callback, client_metadata_url=order["document"])
        AUTHS[name] = app.auth(order["url"], user_id="local")
    return AUTHS[name]


async def call(client: Client, tool: str, text: str) -> str | int:
    try:
        [content] = (await client.call_tool(tool, {"text": text})).content
    except MCPError as error:
        return error.code
    assert isinstance(content, TextContent)
    return content.text


async def use(order: dict[str, Any]) -> object:
    auth = BearerAuth(order["key"]) if order["key"] else auth_of(order)
    try:
        async with Client(order["url"], auth=auth, mode=order["mode"]) as client:
            listed = [tool.name for tool in (await client.list_tools()).tools]
            answers = {tool: await call(client, tool, order["text"]) for tool in order["tools"]}
            return {"revision": client.protocol_version, "listed": listed, "answers": answers}
    except AuthorizationRequiredError as error:
        return {"authorize": (await auth_of(order).start_authorization(error.challenge, session_id="test")).url}


async def finish(order: dict[str, Any]) -> None:
    await auth_of(order).finish_authorization(order["landed"], session_id="test")


async def tokens(order: dict[str, Any]) -> object:
    held = await auth_of(order).get_tokens()
    assert held
    if "access_token" in order:
        await auth_of(order).set_tokens(held.model_copy(update={"access_token": order["access_token"]}))
    return {"access_token": held.access_token, "refresh_token": held.refresh_token}


async def obey(request: Request) -> JSONResponse:
    action = {"use": use, "finish": finish, "tokens": tokens}[request.path_params["action"]]
    return JSONResponse(await action(await request.json()))


if __name__ == "__main__":
    uvicorn.run(Starlette(routes=[Route("/{action}", obey, methods=["POST"])]), port=int(sys.argv[1]))

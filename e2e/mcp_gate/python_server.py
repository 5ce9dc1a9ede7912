"""A server of the Python SDK, with its default settings and no auth. mcp_server.mjs is the same in TypeScript.

Usage: python python_server.py PORT CALLS
Each call of a tool adds a line of JSON to the file CALLS.
"""

import json
import sys
from pathlib import Path

import anyio
import uvicorn
from mcp.server.mcpserver import Context, MCPServer

server = MCPServer("notes")


def add_tool(name: str) -> None:
    @server.tool(name)
    async def tool(text: str, context: Context) -> str:
        with Path(sys.argv[2]).open("a") as calls:
            print(json.dumps({"tool": name, "text": text, "headers": dict(context.headers or {})}), file=calls)
        if name == "watch":
            await context.report_progress(0)
            await anyio.sleep_forever()
        return f"{name}: {text}"


if __name__ == "__main__":
    for name in ["read", "watch", "write", "erase"]:
        add_tool(name)
    # Uvicorn would close an idle connection after five seconds, perhaps just as a proxy sends on it.
    uvicorn.run(server.streamable_http_app(), port=int(sys.argv[1]), timeout_keep_alive=3600)

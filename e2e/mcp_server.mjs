// A server of the TypeScript SDK, with no auth and with the SDK's guards for a server on loopback.
// Usage: node mcp_server.mjs VERSION PORT CALLS
// VERSION is the SDK's, 1 or 2. Each call of a tool adds a line of JSON to the file CALLS.

import { randomUUID } from "node:crypto";
import { appendFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";

const load = createRequire(new URL("../target/e2e/", import.meta.url));
const { z } = load("zod");

const [version, port, calls] = process.argv.slice(2);

/** @param {any} McpServer The class of either version. */
function notes(McpServer) {
  const server = new McpServer({ name: "notes", version: "1.0.0" });
  for (const tool of ["read", "watch", "write", "erase"]) {
    /** @type {(input: {text: string}, context: any) => Promise<object>} */
    const run = async ({ text }, context) => {
      const headers = version === "1" ? context.requestInfo.headers : Object.fromEntries(context.http.req.headers);
      appendFileSync(calls, `${JSON.stringify({ tool, text, headers })}\n`);
      if (tool === "watch") {
        const notify = version === "1" ? context.sendNotification : context.mcpReq.notify;
        await notify({ method: "notifications/progress", params: { progressToken: 1, progress: 0 } });
        await new Promise(() => {});
      }
      return { content: [{ type: "text", text: `${tool}: ${text}` }] };
    };
    server.registerTool(tool, { inputSchema: z.object({ text: z.string() }) }, run);
  }
  return server;
}

/** It keeps sessions, and speaks no revision after 2025-11-25. */
function first() {
  const { createMcpExpressApp } = load("@modelcontextprotocol/sdk/server/express.js");
  const { McpServer } = load("@modelcontextprotocol/sdk/server/mcp.js");
  const { StreamableHTTPServerTransport } = load("@modelcontextprotocol/sdk/server/streamableHttp.js");
  const sessions = new Map();
  /** @type {(request: any, response: any) => Promise<void>} */
  const serve = async (request, response) => {
    let transport = sessions.get(request.headers["mcp-session-id"]);
    if (!transport) {
      const id = randomUUID();
      transport = new StreamableHTTPServerTransport({ sessionIdGenerator: () => id });
      sessions.set(id, transport);
      await notes(McpServer).connect(transport);
    }
    await transport.handleRequest(request, response, request.body);
  };
  return createServer(createMcpExpressApp().all("/mcp", serve));
}

/** It speaks both revisions, and keeps no sessions. */
function second() {
  const { localhostHostValidation, localhostOriginValidation, toNodeHandler } = load("@modelcontextprotocol/node");
  const { createMcpHandler, McpServer } = load("@modelcontextprotocol/server");
  const guards = [localhostHostValidation(), localhostOriginValidation()];
  const serve = toNodeHandler(createMcpHandler(() => notes(McpServer)));
  return createServer((request, response) => {
    if (guards.every((allows) => allows(request, response))) serve(request, response);
  });
}

// Node would close an idle connection after five seconds, perhaps just as a proxy sends on it.
const listener = version === "1" ? first() : second();
listener.keepAliveTimeout = 0;
listener.listen(Number(port), "127.0.0.1");

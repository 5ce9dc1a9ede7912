// Clients of the TypeScript SDK, which a test drives by posting JSON.
// Usage: node mcp_client.mjs VERSION PORT
// VERSION is the SDK's, 1 or 2. `Agent` in mcp_gate/agents.py describes the requests.

import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { json } from "node:stream/consumers";

const load = createRequire(new URL("../target/e2e/", import.meta.url));

const [version, port] = process.argv.slice(2);
const { Client, StreamableHTTPClientTransport, UnauthorizedError } =
  version === "1"
    ? {
        ...load("@modelcontextprotocol/sdk/client/index.js"),
        ...load("@modelcontextprotocol/sdk/client/auth.js"),
        ...load("@modelcontextprotocol/sdk/client/streamableHttp.js"),
      }
    : load("@modelcontextprotocol/client");

/**
 * @typedef {{name: string, url: string, mode: string, callback: string, document: string?, key: string?}} Agent
 * @typedef {Agent & {tools: string[], text: string, landed: string, access_token?: string}} Order
 */

/** What each client remembers, by its name. @type {Map<string, Record<string, any>>} */
const memories = new Map();

/** The SDK does the protocol, and leaves storage to the app. @type {(agent: Agent, kept: Record<string, any>) => object} */
const provider = (agent, kept) => ({
  redirectUrl: agent.callback,
  clientMetadataUrl: agent.document ?? undefined,
  clientMetadata: {
    client_name: agent.name,
    redirect_uris: [agent.callback],
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
    token_endpoint_auth_method: "none",
  },
  state: randomUUID,
  clientInformation: () => kept.client,
  codeVerifier: () => kept.verifier,
  discoveryState: () => kept.discovery,
  tokens: () => kept.tokens,
  saveClientInformation: (/** @type {object} */ client) => (kept.client = client),
  saveCodeVerifier: (/** @type {string} */ verifier) => (kept.verifier = verifier),
  saveDiscoveryState: (/** @type {object} */ discovery) => (kept.discovery = discovery),
  saveTokens: (/** @type {object} */ tokens) => (kept.tokens = tokens),
  invalidateCredentials: () => delete kept.tokens,
  redirectToAuthorization: (/** @type {URL} */ url) => (kept.authorize = url),
});

/** @type {Record<string, (order: Order, kept: Record<string, any>) => Promise<object | void>>} */
const actions = {
  async use(order, kept) {
    const auth = order.key
      ? { requestInit: { headers: { authorization: `Bearer ${order.key}` } } }
      : { authProvider: provider(order, kept) };
    const transport = (kept.transport = new StreamableHTTPClientTransport(new URL(order.url), auth));
    const client = new Client({ name: order.name, version: "1.0.0" }, { versionNegotiation: { mode: order.mode } });
    try {
      await client.connect(transport);
      const listed = (await client.listTools()).tools.map((/** @type {{name: string}} */ tool) => tool.name);
      /** @type {Record<string, string | number>} */
      const answers = {};
      for (const name of order.tools) {
        answers[name] = await client.callTool({ name, arguments: { text: order.text } }).then(
          (/** @type {{content: {text: string}[]}} */ result) => result.content[0].text,
          (/** @type {{code?: number}} */ error) => error.code ?? String(error),
        );
      }
      await transport.terminateSession();
      return { revision: transport.protocolVersion, listed, answers };
    } catch (error) {
      if (error instanceof UnauthorizedError) return { authorize: kept.authorize };
      throw error;
    } finally {
      await client.close();
    }
  },

  async finish(order, kept) {
    const answer = new URL(order.landed).searchParams;
    await kept.transport.finishAuth(version === "1" ? answer.get("code") : answer);
  },

  async tokens(order, kept) {
    const { access_token, refresh_token } = kept.tokens;
    kept.tokens.access_token = order.access_token ?? access_token;
    return { access_token, refresh_token };
  },
};

createServer(async (request, response) => {
  try {
    const order = /** @type {Order} */ (await json(request));
    const kept = memories.get(order.name) ?? {};
    memories.set(order.name, kept);
    response.end(JSON.stringify((await actions[String(request.url).slice(1)](order, kept)) ?? null));
  } catch (error) {
    console.error(error);
    response.writeHead(500).end();
  }
}).listen(Number(port), "127.0.0.1");

// The app of lenient_apps.py, on Node, which offers it an upgrade of any kind and any method.
// Usage: node lenient_app.mjs PORT RECORD

import { createHash } from "node:crypto";
import { appendFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const [port, file] = process.argv.slice(2);
const ANSWER = "the app's answer";

/**
 * Returns the headers of the answer.
 * @param {import("node:http").IncomingMessage} request
 * @param {string} body
 * @returns {string[][]}
 */
function record(request, body) {
  const lines = Object.entries(request.headersDistinct);
  const headers = lines.flatMap(([name, values = []]) => values.map((value) => [name, value]));
  appendFileSync(file, `${JSON.stringify({ method: request.method, target: request.url, headers, body })}\n`);
  const asked = JSON.parse(String(request.headers["x-answer-headers"] ?? "[]"));
  return [["x-tag", String(request.headers["x-tag"])], ...asked];
}

const server = createServer(async (request, response) => {
  const body = request.url?.endsWith("/echo") ? await text(request).catch(() => "") : "";
  response.writeHead(200, record(request, body).flat()).end(ANSWER);
});

server.on("upgrade", (request, socket) => {
  socket.on("error", () => socket.destroy());
  const headers = record(request, "").map(([name, value]) => `${name}: ${value}\r\n`).join("");
  if (!request.url?.split("?")[0].endsWith("/ws")) {
    socket.end(`HTTP/1.1 200 OK\r\n${headers}connection: close\r\ncontent-length: ${ANSWER.length}\r\n\r\n${ANSWER}`);
    return;
  }
  const key = `${request.headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
  const accept = `sec-websocket-accept: ${createHash("sha1").update(key).digest("base64")}\r\n`;
  socket.write(`HTTP/1.1 101 Switching Protocols\r\n${headers}${accept}connection: upgrade\r\nupgrade: websocket\r\n\r\n`);
  socket.on("end", () => socket.end()).resume();
});

server.listen(Number(port), "127.0.0.1");

// An app that signs one person in with npm's openid-client, which checks every answer that it gets.
// Usage: node openid_client.mjs PORT ISSUER CLIENT_ID [SECRET]
// A browser opens /login or /logout, whose query is passed on. A test posts a list of arguments to one of `calls`.

import { createServer } from "node:http";
import { createRequire } from "node:module";
import { setDefaultAutoSelectFamilyAttemptTimeout } from "node:net";
import { text } from "node:stream/consumers";

/** @type {typeof import("../target/e2e/node_modules/openid-client/build/index.d.ts")} */
const client = createRequire(new URL("../target/e2e/", import.meta.url))("openid-client");

// On a busy machine, Node would give up on the right address of localhost after a moment, and try the other.
setDefaultAutoSelectFamilyAttemptTimeout(60_000);

const [port, issuer, id, secret] = process.argv.slice(2);
const origin = `http://127.0.0.1:${port}`;
const config = await client.discovery(
  new URL(issuer),
  id,
  { [client.clockTolerance]: 600 },
  secret ? client.ClientSecretBasic(secret) : client.None(),
  // The second makes it check the signatures of ID tokens.
  { execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks], timeout: 120 },
);

/** @type {{ pkceCodeVerifier?: string, expectedState?: string, expectedNonce?: string, maxAge?: number }} */
let checks = {};
/** @type {any} */
let seen = null;

/** @param {any} tokens */
const withClaims = (tokens) => ({ ...tokens, claims: tokens.claims() });

/**
 * What the provider answered, or the error that it named. Any other error is the library's complaint.
 * @param {Promise<unknown>} work
 */
const outcome = (work) =>
  work.catch((failure) => {
    const error = failure.error ?? failure.cause?.[0]?.parameters?.error;
    if (!error) console.error(failure);
    return error ? { error } : { complaint: `${failure}: ${failure.cause}` };
  });

/** @type {Record<string, (...args: any[]) => Promise<unknown>>} */
const calls = {
  "/seen": async () => seen,
  "/userinfo": (token, subject) => client.fetchUserInfo(config, token, subject),
  "/refresh": (token) => client.refreshTokenGrant(config, token).then(withClaims),
  "/introspect": (token) => client.tokenIntrospection(config, token),
  "/revoke": (token) => client.tokenRevocation(config, token).then(() => ({})),
  "/device": (scope) => client.initiateDeviceAuthorization(config, { scope }),
  "/poll": (device) => client.pollDeviceAuthorizationGrant(config, device).then(withClaims),
};

/**
 * Each returns the address to go on to.
 * @type {Record<string, (url: URL) => Promise<URL | string>>}
 */
const redirects = {
  async "/login"({ searchParams }) {
    const [verifier, state, nonce] = [client.randomPKCECodeVerifier(), client.randomState(), client.randomNonce()];
    const maxAge = searchParams.has("max_age") ? Number(searchParams.get("max_age")) : undefined;
    checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce, maxAge };
    seen = null;
    return client.buildAuthorizationUrl(config, {
      redirect_uri: `${origin}/callback`,
      scope: "openid profile email",
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
      state,
      nonce,
      ...Object.fromEntries(searchParams),
    });
  },
  // On to a third origin, because Chromium holds even this hop to the `form-action` of a form that began the chain.
  async "/callback"(url) {
    seen = await outcome(client.authorizationCodeGrant(config, url, checks).then(withClaims));
    return `http://home.latch.test:${port}/home`;
  },
  async "/logout"({ searchParams }) {
    const usual = { post_logout_redirect_uri: `${origin}/bye` };
    return client.buildEndSessionUrl(config, { ...usual, ...Object.fromEntries(searchParams) });
  },
};

createServer(async (request, response) => {
  const url = new URL(request.url ?? "/", origin);
  const [call, redirect] = [calls[url.pathname], redirects[url.pathname]];
  if (call) return response.end(JSON.stringify(await outcome(call(...JSON.parse(await text(request))))));
  if (redirect) return response.writeHead(303, { location: String(await redirect(url)) }).end();
  const heading = url.pathname === "/bye" ? "Goodbye" : "Back at the app";
  return response.writeHead(200, { "content-type": "text/html" }).end(`<!doctype html><h1>${heading}</h1>`);
}).listen(Number(port), "127.0.0.1");

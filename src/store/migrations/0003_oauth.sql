-- Doorlatch as an OAuth and OpenID provider. The terminal's client has no row, so nothing refers to oauth_clients.

-- `address` is where a registration came from. `public_keys` is JSON.
CREATE TABLE oauth_clients (
    seq BIGINT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    kind TEXT NOT NULL,
    redirect_uris TEXT NOT NULL,
    logout_uris TEXT NOT NULL,
    project_id TEXT,
    is_public BIGINT NOT NULL,
    secret_digest TEXT,
    public_keys TEXT,
    address TEXT,
    created_at BIGINT NOT NULL,
    approved_at BIGINT
);

-- `scope` is what the user need not be asked about again, or NULL if they must be asked.
CREATE TABLE oauth_connections (
    seq BIGINT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL,
    scope TEXT,
    created_at BIGINT NOT NULL,
    UNIQUE (user_id, client_id)
);
CREATE INDEX oauth_connections_by_client ON oauth_connections (client_id);

-- Authorization codes, and device codes, which have a `user_code`. A code is approved once it has a `session_id`,
-- and goes when that browser session does. It is spent once it has a `grant_id`.
CREATE TABLE oauth_codes (
    digest TEXT NOT NULL PRIMARY KEY,
    client_id TEXT NOT NULL,
    reach TEXT NOT NULL,
    resource TEXT,
    scope TEXT NOT NULL,
    issuer TEXT NOT NULL,
    redirect_uri TEXT,
    challenge TEXT,
    nonce TEXT,
    user_code TEXT UNIQUE,
    address TEXT,
    session_id TEXT REFERENCES sessions (id) ON DELETE CASCADE,
    role TEXT NOT NULL,
    refused BIGINT NOT NULL,
    grant_id TEXT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX oauth_codes_by_session ON oauth_codes (session_id);

-- The terms of a session of the kind `grant`. Its refresh tokens are in refresh_tokens, and its access tokens are signed.
CREATE TABLE oauth_grants (
    session_id TEXT NOT NULL PRIMARY KEY REFERENCES sessions (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL,
    reach TEXT NOT NULL,
    resource TEXT,
    scope TEXT NOT NULL,
    issuer TEXT NOT NULL,
    client_name TEXT NOT NULL,
    role TEXT NOT NULL,
    browser_session_id TEXT NOT NULL,
    ends_at BIGINT,
    refreshes BIGINT NOT NULL
);
CREATE INDEX oauth_grants_by_client ON oauth_grants (client_id);
CREATE INDEX oauth_grants_by_browser ON oauth_grants (browser_session_id);

-- RSA keys. `public_key` is a JWK.
CREATE TABLE id_token_keys (
    id TEXT NOT NULL PRIMARY KEY,
    public_key TEXT NOT NULL,
    sealed_key TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    retires_at BIGINT
);

-- Runs unchanged on SQLite and PostgreSQL, so every column is BIGINT or TEXT.
-- Times are milliseconds since the Unix epoch. Digests are lower-case hex.
-- `seq` is the order of creation; writers take one lock, so MAX(seq) + 1 is safe.
-- A `_key` column holds the canonical form of the column that it is named after.

CREATE TABLE meta (
    name TEXT NOT NULL PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE users (
    seq BIGINT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    username TEXT NOT NULL,
    username_key TEXT NOT NULL UNIQUE,
    email TEXT,
    email_key TEXT UNIQUE,
    role TEXT NOT NULL,
    disabled BIGINT NOT NULL,
    password_hash TEXT,
    password_version BIGINT NOT NULL,
    totp_seed TEXT,
    totp_pending_seed TEXT,
    totp_last_step BIGINT NOT NULL,
    profile TEXT,
    created_at BIGINT NOT NULL,
    last_login_at BIGINT
);

CREATE TABLE recovery_codes (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    digest TEXT NOT NULL,
    PRIMARY KEY (user_id, digest)
);

CREATE TABLE projects (
    seq BIGINT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE grants (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    project_id TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    role TEXT NOT NULL,
    PRIMARY KEY (user_id, project_id)
);
CREATE INDEX grants_by_project ON grants (project_id);

-- Revoked keys stay, so that importing the same file again cannot bring one back.
CREATE TABLE api_keys (
    seq BIGINT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    digest TEXT NOT NULL UNIQUE,
    scheme TEXT NOT NULL,
    name TEXT NOT NULL,
    name_key TEXT NOT NULL,
    prefix TEXT NOT NULL,
    kind TEXT NOT NULL,
    role TEXT NOT NULL,
    user_id TEXT REFERENCES users (id),
    project_id TEXT,
    paths TEXT,
    rate_limit BIGINT,
    budget TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    last_used_at BIGINT,
    revoked_at BIGINT
);
CREATE INDEX api_keys_by_user ON api_keys (user_id, seq) WHERE user_id IS NOT NULL;

-- A cookie session has a digest. A token family has none; its secrets are in refresh_tokens.
CREATE TABLE sessions (
    seq BIGINT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    digest TEXT UNIQUE,
    kind TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    address TEXT,
    user_agent TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    last_used_at BIGINT,
    proved_at BIGINT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id, seq);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

CREATE TABLE refresh_tokens (
    digest TEXT NOT NULL PRIMARY KEY,
    session_id TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    used_at BIGINT
);
CREATE INDEX refresh_tokens_by_session ON refresh_tokens (session_id);
CREATE INDEX refresh_tokens_by_expiry ON refresh_tokens (expires_at);

CREATE TABLE signing_keys (
    id TEXT NOT NULL PRIMARY KEY,
    public_key TEXT NOT NULL,
    sealed_seed TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    retires_at BIGINT
);

CREATE TABLE pairings (
    id TEXT NOT NULL PRIMARY KEY,
    digest TEXT NOT NULL UNIQUE,
    user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    issuer_key_id TEXT,
    role TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    paired_key_id TEXT
);

CREATE TABLE links (
    user_id TEXT NOT NULL PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    digest TEXT NOT NULL UNIQUE,
    issuer_user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    issuer_key_id TEXT,
    issuer_role TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE failed_attempts (
    seq BIGINT NOT NULL PRIMARY KEY,
    purpose TEXT NOT NULL,
    address TEXT NOT NULL,
    account TEXT NOT NULL,
    at BIGINT NOT NULL
);
CREATE INDEX failed_attempts_by_address ON failed_attempts (address, at);
CREATE INDEX failed_attempts_by_account ON failed_attempts (account, at);

CREATE TABLE lockouts (
    address TEXT NOT NULL PRIMARY KEY,
    ends_at BIGINT NOT NULL
);

-- Failures are numbered apart, so that the oldest can be dropped without a scan.
CREATE TABLE audit (
    seq BIGINT NOT NULL PRIMARY KEY,
    failure_seq BIGINT,
    at BIGINT NOT NULL,
    actor TEXT,
    actor_key TEXT,
    credential TEXT,
    action TEXT NOT NULL,
    target TEXT,
    detail TEXT,
    address TEXT
);
CREATE INDEX audit_by_failure ON audit (failure_seq);
CREATE INDEX audit_by_time ON audit (at);

-- Tells every process what to drop from its cache.
CREATE TABLE changes (
    seq BIGINT NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    at BIGINT NOT NULL
);

-- Certificates from an ACME authority, which `directory` names by its address.
-- From this format on, the server secret may have been rotated, which an older version would not know to allow for.

CREATE TABLE acme_accounts (
    directory TEXT NOT NULL PRIMARY KEY,
    email TEXT,
    sealed_credentials TEXT NOT NULL
);

-- A row is there from the first order on, so that failures are remembered. An order starts once both `renew_at` and
-- `retry_at` have passed, and the authority is asked for its advice at `ask_at`. While one node orders, it holds the
-- `claim`, and `challenge` is the key authorization that every node must answer with.
CREATE TABLE certificates (
    name TEXT NOT NULL,
    directory TEXT NOT NULL,
    chain TEXT,
    sealed_key TEXT,
    expires_at BIGINT,
    renew_at BIGINT NOT NULL,
    ask_at BIGINT NOT NULL,
    failures BIGINT NOT NULL,
    retry_at BIGINT NOT NULL,
    error TEXT,
    claim TEXT,
    claim_ends_at BIGINT NOT NULL,
    challenge TEXT,
    PRIMARY KEY (name, directory)
);

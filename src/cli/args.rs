//! The commands, and the flags that stand for settings.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::config::Sources;
use super::{
    audit, backup, certificates, clients, explain, import, keys, preset, projects, secret, snippet, terminal, users,
    ways_in,
};

/// Logins, API keys and device pairing in front of any self-hosted app.
#[derive(Parser)]
#[command(name = "doorlatch", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub shared: SharedFlags,
    /// Print JSON, in the API's shapes
    #[arg(long, global = true, help_heading = "Options for every command")]
    pub json: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct SharedFlags {
    /// The folder for the database and the server secret [default: doorlatch-data]
    #[arg(long, global = true, value_name = "DIR")]
    pub data_dir: Option<String>,
    /// A postgres:// or sqlite:// database to use instead
    #[arg(long, global = true, value_name = "URL")]
    pub database_url: Option<String>,
    /// A TOML file of settings, rules and routes
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Speak the auth API of milady, snippbot, mallard, docsfy or certautopilot
    #[arg(long, global = true, value_name = "NAME")]
    pub dialect: Option<String>,
}

// Deferred, so that a server does not keep the code that describes every other command in its memory.
#[derive(Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Run the gateway, or answer forward-auth checks
    Serve(ServerFlags),
    /// Exit with 0 if the server that these settings describe is ready, and with 1 if not
    Health(ServerFlags),
    /// Add, list, change and remove users
    #[command(subcommand)]
    User(users::UserCommand),
    /// List and remove a user's passkeys
    #[command(subcommand)]
    Passkey(ways_in::PasskeyCommand),
    /// List and unlink a user's accounts at identity providers
    #[command(subcommand)]
    Provider(ways_in::ProviderCommand),
    /// Create, list, rotate and revoke API keys
    #[command(subcommand)]
    Key(keys::KeyCommand),
    /// Add projects, and give users roles in them
    #[command(subcommand)]
    Project(projects::ProjectCommand),
    /// Add, list, change and remove the apps that people sign in to with OpenID Connect
    #[command(subcommand)]
    Client(clients::ClientCommand),
    /// Sign this terminal in to a site, by way of a browser
    Login(terminal::LoginCommand),
    /// Print a fresh access token for a site that this terminal is signed in to
    Token(terminal::SiteCommand),
    /// Sign this terminal out of a site
    Logout(terminal::SiteCommand),
    /// List and end sessions
    #[command(subcommand)]
    Session(users::SessionCommand),
    /// Print a code that a device can trade for a key
    Pair(keys::PairCommand),
    /// Read the audit log
    Audit(audit::AuditCommand),
    /// List and lift lockouts
    #[command(subcommand)]
    Lockout(audit::LockoutCommand),
    /// Rotate the key that signs JWTs
    #[command(subcommand)]
    SigningKey(keys::SigningKeyCommand),
    /// Rotate the server secret
    #[command(subcommand)]
    Secret(secret::SecretCommand),
    /// List and renew the certificates that --domain obtains
    #[command(subcommand)]
    Certificate(certificates::CertificateCommand),
    /// Say which rule decides a request, and why
    Explain(explain::ExplainCommand),
    /// List and print the built-in rules for well-known apps
    #[command(subcommand)]
    Preset(preset::PresetCommand),
    /// Print a forward-auth config for nginx, Caddy, Traefik, HAProxy or Envoy
    Snippet(snippet::SnippetCommand),
    /// Take over users and keys from a file or another product, with no password reset
    Import(import::ImportCommand),
    /// Write a consistent copy of the database, even while serving
    Backup(backup::BackupCommand),
    /// Load a backup into an empty SQLite or PostgreSQL database
    Restore(backup::RestoreCommand),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Command {
    /// False for the commands with which an installation can begin, and those that need no database.
    pub fn needs_existing_data(&self) -> bool {
        match self {
            Self::User(command) => {
                !matches!(command, users::UserCommand::Add { .. } | users::UserCommand::Invite { .. })
            }
            Self::Key(command) => !matches!(command, keys::KeyCommand::Create { .. }),
            Self::Project(command) => !matches!(command, projects::ProjectCommand::Add { .. }),
            Self::Client(command) => !matches!(command, clients::ClientCommand::Add { .. }),
            Self::Explain(command) => command.user.is_some(),
            Self::Passkey(_) | Self::Provider(_) | Self::Secret(_) | Self::Certificate(_) => true,
            Self::Session(_) | Self::Pair(_) | Self::Audit(_) | Self::Lockout(_) | Self::SigningKey(_) => true,
            _ => false,
        }
    }

    pub fn server_flags(&self) -> Option<&ServerFlags> {
        match self {
            Self::Serve(flags) | Self::Health(flags) => Some(flags),
            Self::Explain(command) => Some(&command.server),
            Self::Snippet(command) => Some(&command.server),
            _ => None,
        }
    }
}

#[derive(Args)]
pub struct ServerFlags {
    /// The address and port to listen on, or a port on loopback [default: 127.0.0.1:8480, or 443 with --domain]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// Serve https for this name, with a certificate from Let's Encrypt, whose terms you accept; may be repeated
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    domain: Vec<String>,
    /// Where to redirect plain http to https, or off [default: port 80 with --domain, unless --listen is given]
    #[arg(long, value_name = "ADDRESS")]
    http_listen: Option<String>,
    /// The app to guard, such as 3000, http://127.0.0.1:3000, h2c://127.0.0.1:50051 or unix:/run/app.sock
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// The rules and proxy settings for a well-known app; `doorlatch preset list` names them
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// The path at which the app is an MCP server, such as /mcp
    #[arg(long, value_name = "PATH")]
    mcp: Option<String>,
    /// A header to send the app for each known caller, such as 'X-User: {user}' or 'X-Token: {env:NAME}'; may be repeated
    #[arg(long, value_name = "HEADER")]
    upstream_header: Vec<String>,
    /// Guard a small built-in app
    #[arg(long, conflicts_with = "upstream")]
    demo: bool,
    /// The address at which people reach Doorlatch, if a proxy stands in front
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// A proxy whose forwarding headers count; may be repeated
    #[arg(long, value_name = "CIDR")]
    trusted_proxy: Vec<String>,
    /// Expect a PROXY protocol header on every connection from a trusted proxy
    #[arg(long)]
    proxy_protocol: bool,
    /// A path that needs no credential, such as /health or '/static/**'; may be repeated
    #[arg(long, value_name = "PATH")]
    public: Vec<String>,
    /// Serve https with this PEM certificate chain, read again when it changes
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<String>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE")]
    tls_key: Option<String>,
    /// Let a dialect's open mode answer beyond localhost, with no authentication at all
    #[arg(long)]
    danger_allow_open: bool,
}

impl ServerFlags {
    pub fn add_to(&self, sources: &mut Sources) {
        let list = |items: &[String]| (!items.is_empty()).then(|| items.join(","));
        let switch = |on: bool| on.then(|| "true".to_owned());
        sources.flag("listen", self.listen.clone());
        sources.flag("domain", list(&self.domain));
        sources.flag("http_listen", self.http_listen.clone());
        sources.flag("proxy_protocol", switch(self.proxy_protocol));
        // Either flag replaces what a file or a variable says about the other.
        sources.flag("upstream", self.upstream.clone().or(self.demo.then(String::new)));
        sources.flag("demo", switch(self.demo).or(self.upstream.as_ref().map(|_| "false".into())));
        sources.flag("preset", self.preset.clone());
        sources.flag("mcp", self.mcp.clone());
        sources.header_flags.clone_from(&self.upstream_header);
        sources.flag("public_url", self.public_url.clone());
        sources.flag("trusted_proxy", list(&self.trusted_proxy));
        sources.flag("public", list(&self.public));
        sources.flag("tls.cert", self.tls_cert.clone());
        sources.flag("tls.key", self.tls_key.clone());
        sources.flag("danger_allow_open", switch(self.danger_allow_open));
    }
}

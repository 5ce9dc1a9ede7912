//! The one error type. Its [`Code`] is stable; each API turns it into its own body in one place.

use std::borrow::Cow;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident $status:ident $name:literal $message:literal;)*) => {
        /// Why something was refused.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[allow(clippy::enum_variant_names, reason = "a setup code is a code of another kind")]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: &[Code] = &[$(Code::$variant),*];

            pub fn as_str(self) -> &'static str {
                match self { $(Code::$variant => $name),* }
            }

            pub fn status(self) -> StatusCode {
                match self { $(Code::$variant => StatusCode::$status),* }
            }

            fn default_message(self) -> &'static str {
                match self { $(Code::$variant => $message),* }
            }
        }
    };
}

codes! {
    Malformed BAD_REQUEST "malformed_request" "The request cannot be read.";
    Invalid BAD_REQUEST "invalid_request" "A value is not valid.";
    PasskeysUnavailable BAD_REQUEST "passkeys_unavailable" "Passkeys do not work at this address.";
    SignInExpired BAD_REQUEST "sign_in_expired" "This sign-in took too long, was already used, or began in another browser.";
    InvalidGrant BAD_REQUEST "invalid_grant" "The code or the refresh token is wrong, was already used, or has ended.";
    InvalidScope BAD_REQUEST "invalid_scope" "The scope is wider than what was granted.";
    InvalidTarget BAD_REQUEST "invalid_target" "The resource is none that this client can be given a token for.";
    InvalidRedirectUri BAD_REQUEST "invalid_redirect_uri" "The redirect address is not one of the client's.";
    InvalidClientMetadata BAD_REQUEST "invalid_client_metadata" "The client's metadata is not valid.";
    UnauthorizedClient BAD_REQUEST "unauthorized_client" "This client may not use this flow.";
    UnsupportedGrantType BAD_REQUEST "unsupported_grant_type" "The grant types are authorization_code, refresh_token and the device code.";
    UnsupportedResponseType BAD_REQUEST "unsupported_response_type" "The only response_type is code.";
    RequestNotSupported BAD_REQUEST "request_not_supported" "Request objects are not taken.";
    RequestUriNotSupported BAD_REQUEST "request_uri_not_supported" "Request objects are not taken.";
    LoginRequired BAD_REQUEST "login_required" "The user has to sign in.";
    ConsentRequired BAD_REQUEST "consent_required" "The user has to be asked.";
    AccessDenied BAD_REQUEST "access_denied" "The user did not allow this.";
    AuthorizationPending BAD_REQUEST "authorization_pending" "The user has not answered yet.";
    SlowDown BAD_REQUEST "slow_down" "Wait longer between requests.";
    InvalidClient UNAUTHORIZED "invalid_client" "The client is unknown, or its proof is wrong.";
    NoAuth UNAUTHORIZED "no_auth" "Sign in, or send an API key.";
    ExpiredToken UNAUTHORIZED "expired_token" "The credential has expired.";
    InvalidToken UNAUTHORIZED "invalid_token" "The credential is not valid.";
    InvalidCredentials UNAUTHORIZED "invalid_credentials" "The username, password or code is wrong.";
    InvalidPasskey UNAUTHORIZED "invalid_passkey" "That passkey was not accepted. Try again, or use another way to sign in.";
    ProviderSignInRequired UNAUTHORIZED "provider_sign_in_required" "Sign in with your provider again.";
    MfaRequired UNAUTHORIZED "mfa_required" "This account also needs a one-time code.";
    InsufficientRole FORBIDDEN "insufficient_role" "Your role does not allow this.";
    ProjectScope FORBIDDEN "project_scope_violation" "This key is limited to a project, and this path is outside it.";
    PathScope FORBIDDEN "path_scope_violation" "This key is limited to other paths.";
    Csrf FORBIDDEN "csrf_validation_failed" "The X-CSRF-Token header is missing or wrong.";
    OriginNotAllowed FORBIDDEN "origin_not_allowed" "This origin is not in cors.allowed_origins.";
    ReauthRequired FORBIDDEN "reauth_required" "Enter your password again, or confirm another way that it is you, to do this.";
    TotpEnrolmentRequired FORBIDDEN "totp_enrolment_required" "Your role needs two-step sign-in. Enrol an authenticator first.";
    PasswordLoginOff FORBIDDEN "password_login_off" "Only an owner can use a password here. Sign in another way.";
    ProviderRefused FORBIDDEN "provider_refused" "That account has no access here.";
    WrongSetupCode FORBIDDEN "invalid_setup_code" "The setup code is wrong. Use the link that the server printed when it started.";
    WrongPairingCode FORBIDDEN "invalid_pairing_code" "The pairing code is wrong or was already used.";
    UntrustedProxy FORBIDDEN "untrusted_proxy" "Only a trusted proxy may ask this.";
    WrongHost FORBIDDEN "wrong_host" "This is not served on this host.";
    NoAccount FORBIDDEN "no_app_account" "The app has no account that you could use.";
    NotFound NOT_FOUND "not_found" "There is nothing here.";
    MethodNotAllowed METHOD_NOT_ALLOWED "method_not_allowed" "This route does not take that method.";
    BodyTimeout REQUEST_TIMEOUT "body_timeout" "The request body did not arrive within 10 seconds.";
    Conflict CONFLICT "conflict" "That already exists.";
    InUse CONFLICT "in_use" "The app is still using that.";
    SetupDone CONFLICT "setup_complete" "Setup is already complete. Sign in instead.";
    LastOwner CONFLICT "last_owner" "The last owner cannot be removed, disabled or demoted. Make another owner first.";
    LastWayIn CONFLICT "last_way_in" "This is your last way to sign in at this address. Add another one first.";
    PairingExpired GONE "pairing_expired" "The pairing code has expired. Ask for a new one.";
    LinkExpired GONE "link_expired" "This link has expired or was already used. Ask an admin for a new one.";
    BodyTooLarge PAYLOAD_TOO_LARGE "body_too_large" "The request body is over the limit of 64 KiB.";
    LockedOut TOO_MANY_REQUESTS "auth_rate_limited" "Too many failed attempts from this address. Try again later.";
    RateLimited TOO_MANY_REQUESTS "rate_limited" "This key is over its limit of requests a minute.";
    HeadersTooLarge REQUEST_HEADER_FIELDS_TOO_LARGE "headers_too_large" "The request headers are over the limit of 64 KiB.";
    Internal INTERNAL_SERVER_ERROR "internal_error" "Doorlatch failed. Its log has the cause.";
    UpstreamDown BAD_GATEWAY "upstream_unreachable" "The app behind Doorlatch is not answering.";
    ProviderFailed BAD_GATEWAY "provider_failed" "The provider did not answer as it should.";
    Busy SERVICE_UNAVAILABLE "busy" "Too many sign-ins are waiting. Try again in a moment.";
    Unavailable SERVICE_UNAVAILABLE "store_unavailable" "The database is not available. Try again in a moment.";
    UpstreamTimeout GATEWAY_TIMEOUT "upstream_timeout" "The app behind Doorlatch took too long to answer.";
}

/// A refusal or a failure. `Display` gives the full cause, which is meant for logs and operators.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    code: Code,
    message: Cow<'static, str>,
    cause: Option<Cause>,
    field: Option<&'static str>,
    retry_after: Option<u64>,
}

type Source = Arc<dyn std::error::Error + Send + Sync>;

/// Anything that can be the source of an [`Error`]: another error, or a few words.
pub type AnySource = Box<dyn std::error::Error + Send + Sync>;

/// An error from below is kept whole, and becomes text only when it is logged or printed.
#[derive(Clone, Debug)]
enum Cause {
    Stated(Cow<'static, str>),
    /// `during` says what was being tried.
    Source {
        during: Option<Cow<'static, str>>,
        source: Source,
    },
    /// The message is for an operator, and already quotes this.
    Quoted(Source),
}

// The source is never changed, so a panic cannot leave it half updated.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

impl Error {
    /// A stable name for the kind of error, such as `insufficient_role`.
    pub fn code(&self) -> &'static str {
        self.0.code.as_str()
    }

    /// What a caller may be told. It never says more than the caller is entitled to know.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn new(code: Code, message: impl Into<Cow<'static, str>>) -> Self {
        let message = message.into();
        Self(Box::new(Details { code, message, cause: None, field: None, retry_after: None }))
    }

    pub(crate) fn invalid(field: &'static str, message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Code::Invalid, message).about(field)
    }

    /// A setting or a file that stops a command before it starts.
    pub(crate) fn config(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Code::Invalid, message)
    }

    /// A [`config`](Self::config) error that reads `what: source`, and keeps the source.
    pub(crate) fn config_from(what: impl fmt::Display, source: impl Into<AnySource>) -> Self {
        let source = source.into();
        Self::config(format!("{what}: {source}")).quoting(source)
    }

    pub(crate) fn internal(source: impl Into<AnySource>) -> Self {
        Self::from(Code::Internal).caused_by(source)
    }

    /// Adds the exact cause, which reaches the log but not the caller.
    pub(crate) fn because(mut self, cause: impl Into<Cow<'static, str>>) -> Self {
        self.0.cause = Some(Cause::Stated(cause.into()));
        self
    }

    /// Keeps the error from below. The log has it after whatever [`because`](Self::because) said.
    pub(crate) fn caused_by(mut self, source: impl Into<AnySource>) -> Self {
        let during = match self.0.cause.take() {
            Some(Cause::Stated(during)) => Some(during),
            _ => None,
        };
        self.0.cause = Some(Cause::Source { during, source: source.into().into() });
        self
    }

    /// Keeps the error from below, where the message already says what it was.
    pub(crate) fn quoting(mut self, source: impl Into<AnySource>) -> Self {
        self.0.cause = Some(Cause::Quoted(source.into().into()));
        self
    }

    /// Changes what the caller is told. The log keeps the cause.
    pub(crate) fn reworded(mut self, message: impl Into<Cow<'static, str>>) -> Self {
        let before = std::mem::replace(&mut self.0.message, message.into());
        if !self.has_own_cause() {
            self.0.cause = Some(Cause::Stated(before));
        }
        self
    }

    /// Names the input field at fault.
    pub(crate) fn about(mut self, field: &'static str) -> Self {
        self.0.field = Some(field);
        self
    }

    pub(crate) fn retry_in(mut self, wait: Duration) -> Self {
        self.0.retry_after = Some((wait.as_millis().div_ceil(1000) as u64).max(1));
        self
    }

    pub(crate) fn kind(&self) -> Code {
        self.0.code
    }

    pub(crate) fn status(&self) -> StatusCode {
        self.0.code.status()
    }

    /// What to log.
    pub(crate) fn cause(&self) -> String {
        match &self.0.cause {
            None | Some(Cause::Quoted(_)) => self.0.message.to_string(),
            Some(Cause::Stated(cause)) => cause.to_string(),
            Some(Cause::Source { during: None, source }) => source.to_string(),
            Some(Cause::Source { during: Some(during), source }) => format!("{during}: {source}"),
        }
    }

    fn has_own_cause(&self) -> bool {
        !matches!(self.0.cause, None | Some(Cause::Quoted(_)))
    }

    pub(crate) fn field(&self) -> Option<&'static str> {
        self.0.field
    }

    pub(crate) fn retry_after(&self) -> Option<u64> {
        self.0.retry_after
    }
}

impl Code {
    pub fn saying(self, message: impl Into<Cow<'static, str>>) -> Error {
        Error::new(self, message)
    }

    pub fn because(self, cause: impl Into<Cow<'static, str>>) -> Error {
        Error::from(self).because(cause)
    }
}

impl From<Code> for Error {
    fn from(code: Code) -> Self {
        Self::new(code, code.default_message())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.has_own_cause() {
            write!(f, "{} ({})", self.0.message, self.cause())
        } else {
            f.write_str(&self.0.message)
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self.0.cause.as_ref()? {
            Cause::Stated(_) => None,
            Cause::Source { source, .. } | Cause::Quoted(source) => Some(&**source),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;
    use std::io::ErrorKind;

    use super::*;

    fn refused() -> std::io::Error {
        std::io::Error::new(ErrorKind::ConnectionRefused, "refused")
    }

    fn kind_of_source(error: &Error) -> Option<ErrorKind> {
        error.source()?.downcast_ref::<std::io::Error>().map(std::io::Error::kind)
    }

    #[test]
    fn a_source_is_kept_whole_and_reaches_the_log_but_not_the_caller() {
        let error = Code::UpstreamDown.because("cannot connect").caused_by(refused()).reworded("Down.");
        assert_eq!(kind_of_source(&error.clone()), Some(ErrorKind::ConnectionRefused));
        assert_eq!([error.message(), &error.cause()], ["Down.", "cannot connect: refused"]);
        assert_eq!(error.to_string(), "Down. (cannot connect: refused)");
        assert_eq!(Error::internal(refused()).cause(), "refused");
    }

    #[test]
    fn a_source_that_the_message_quotes_is_not_repeated() {
        let error = Error::config_from("cannot listen", refused());
        assert_eq!(kind_of_source(&error), Some(ErrorKind::ConnectionRefused));
        assert_eq!([error.to_string(), error.cause()], ["cannot listen: refused"; 2]);
    }
}

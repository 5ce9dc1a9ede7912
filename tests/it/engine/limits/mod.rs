//! The login lockout. Guesses at chosen tokens are tested in `dialects::shared::guessing`.

mod login_lockout;

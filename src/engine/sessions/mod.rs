//! What a person gets by signing in: a cookie session, or a token family of JWTs and refresh tokens.

mod end;
mod jwt;
mod manage;
mod refresh;
mod start;

pub use end::{end_grants, end_session, sign_out_user};
pub use jwt::{SigningKeys, new_signing_key};
pub use manage::Sessions;
pub use refresh::{Claim, RefreshTokens};
pub use start::{SignedIn, Start, Term, start_session};

//! Whose routes a session was issued by. It works only there, because each side has rules of its own: the console
//! asks for a recent password, and a product's API does not.

use data_encoding::HEXLOWER;

use super::secret::random_bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Native,
    Dialect,
    /// The OAuth endpoints.
    Grant,
}

const PREFIX: &str = "ses_";

impl Audience {
    /// No hex digit, so that an id from before sessions had an audience is told from each.
    fn mark(self) -> char {
        match self {
            Self::Native => 'n',
            Self::Dialect => 'p',
            Self::Grant => 'g',
        }
    }

    pub fn new_session_id(self) -> String {
        self.session_id_of(&random_bytes::<10>())
    }

    pub fn session_id_of(self, bits: &[u8]) -> String {
        format!("{PREFIX}{}{}", self.mark(), HEXLOWER.encode(bits))
    }

    pub fn bits_of(self, session_id: &str) -> Option<[u8; 10]> {
        HEXLOWER.decode(session_id.strip_prefix(PREFIX)?.strip_prefix(self.mark())?.as_bytes()).ok()?.try_into().ok()
    }

    /// Whether this side is known to have issued the session.
    pub fn issued(self, session_id: &str) -> bool {
        session_id.strip_prefix(PREFIX).is_some_and(|rest| rest.starts_with(self.mark()))
    }

    /// A session with no mark is no grant, and works on both other sides until it ends.
    pub fn takes(self, session_id: &str) -> bool {
        let issuer = [Self::Native, Self::Dialect, Self::Grant].into_iter().find(|side| side.issued(session_id));
        issuer.map_or(self != Self::Grant, |issuer| issuer == self)
    }
}

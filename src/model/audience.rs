//! Whose routes a session was issued by. It works only there, because each side has rules of its own: the console
//! asks for a recent password, and a product's API does not.

use super::secret::random_id;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Native,
    Dialect,
}

const PREFIX: &str = "ses_";

impl Audience {
    /// No hex digit, so that an id from before sessions had an audience is told from both.
    fn mark(self) -> char {
        match self {
            Self::Native => 'n',
            Self::Dialect => 'p',
        }
    }

    pub fn new_session_id(self) -> String {
        random_id("ses").replacen(PREFIX, &format!("{PREFIX}{}", self.mark()), 1)
    }

    /// Whether this side is known to have issued the session.
    pub fn issued(self, session_id: &str) -> bool {
        session_id.strip_prefix(PREFIX).is_some_and(|rest| rest.starts_with(self.mark()))
    }

    /// A session with no mark works on both sides until it ends.
    pub fn takes(self, session_id: &str) -> bool {
        !(if self == Self::Native { Self::Dialect } else { Self::Native }).issued(session_id)
    }
}

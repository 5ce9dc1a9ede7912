//! Sessions and token families: how they begin, what has been shown in them, and how long they last.

use super::operation::Way;
use super::state::*;

pub const REMEMBER: u64 = 7200;
pub const REMEMBER_MAX: u64 = 15_000;
/// A use this soon after the last one that was noted need not renew a session.
pub const RENEWAL_PAUSE: u64 = 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Proofs {
    /// When the user last showed a password, a passkey or a provider account.
    pub shown_at: u64,
    /// When they last showed a code or a passkey.
    pub second_factor_at: Option<u64>,
}

impl Credential {
    pub fn remembered_until(&self) -> Option<u64> {
        if let Kind::Session { remembered_until, .. } = self.kind { remembered_until } else { None }
    }
}

impl Model {
    /// `None` for anything but a sign-in, and a grant that was given in one.
    pub fn proofs(&self, credential: &Credential) -> Option<Proofs> {
        match credential.kind {
            Kind::Session { proofs, .. } => Some(proofs),
            Kind::Jwt { family, .. } => Some(self.families[family].proofs),
            Kind::AccessToken { grant } => Some(self.grants[grant].proofs),
            Kind::Key(_) | Kind::Configured => None,
        }
    }

    pub fn is_recent(&self, shown_at: u64) -> bool {
        self.now < shown_at + RECENT_PROOF
    }

    /// Every credential has just been sent with a request, which renews each remembered session that works.
    pub fn note_uses(&mut self) {
        for at in 0..self.credentials.len() {
            let session = &self.credentials[at];
            if let Some(limit) = session.remembered_until().filter(|_| self.works(session)) {
                self.credentials[at].expires_at = Some(limit.min(self.now + REMEMBER));
            }
        }
    }

    /// Whether a wait would end at a time when some session lives only if its very last use was noted, or in the
    /// second to which an OAuth token's end is rounded up.
    pub fn is_in_doubt_after(&self, wait: u64) -> bool {
        let then = self.now + wait;
        if self.credentials.iter().any(|token| self.grant_of(token).is_some() && token.expires_at == Some(then)) {
            return true;
        }
        let mut remembered = self.credentials.iter().filter(|session| session.remembered_until().is_some());
        remembered.any(|session| {
            let is_close = session.expires_at.is_some_and(|end| then < end && end < then + RENEWAL_PAUSE);
            is_close && !session.revoked
        })
    }

    /// After a password or a provider, a user with TOTP still owes a code.
    pub(super) fn pass_first_step(&mut self, user: usize, remember: bool) {
        if self.users[user].has_totp {
            self.begin(StepKind::Ticket { remember }, Some(user), None, Some(TICKET_TTL));
        } else {
            self.sign_in(user, Way::cookie(remember), false);
        }
    }

    /// Any use of a code ends the sign-ins that wait for one.
    pub(super) fn use_code(&mut self, user: usize) {
        self.end_steps(End::SignedIn, |step| step.kind.is_ticket() && step.user == Some(user));
    }

    pub(super) fn sign_in(&mut self, user: usize, way: Way, with_second_factor: bool) {
        self.use_code(user);
        self.begin_session(user, way, with_second_factor);
    }

    pub(super) fn begin_session(&mut self, user: usize, way: Way, with_second_factor: bool) {
        let side = if way == Way::Dialect { Side::Dialect } else { Side::Native };
        let proofs = Proofs { shown_at: self.now, second_factor_at: with_second_factor.then_some(self.now) };
        if way == Way::Token || (way == Way::Dialect && self.settings.dialect == Some(Dialect::CertAutoPilot)) {
            self.families.push(Family { user, side, ended: false, proofs, issued_at: vec![self.now] });
            return self.issue_jwt(self.families.len() - 1);
        }
        let remembered_until = (way == Way::RememberedCookie).then_some(self.now + REMEMBER_MAX);
        let lifetime = if remembered_until.is_some() { REMEMBER } else { SESSION_TTL };
        self.issue(Kind::Session { side, proofs, remembered_until }, Some(user), Some(self.now + lifetime));
    }

    fn proofs_mut(&mut self, session: usize) -> Option<&mut Proofs> {
        match &mut self.credentials[session].kind {
            Kind::Session { proofs, .. } => Some(proofs),
            Kind::Jwt { family, .. } => Some(&mut self.families[*family].proofs),
            Kind::Key(_) | Kind::AccessToken { .. } | Kind::Configured => None,
        }
    }

    pub(super) fn note_proof(&mut self, session: usize) {
        let now = self.now;
        self.proofs_mut(session).into_iter().for_each(|proofs| proofs.shown_at = now);
    }

    /// A call that takes the password carries none if the user has none to use.
    pub(super) fn note_password(&mut self, session: usize) {
        if self.credentials[session].user.is_some_and(|user| self.can_use_password(user)) {
            self.note_proof(session);
        }
    }

    pub(super) fn note_second_factor(&mut self, session: usize) {
        let now = self.now;
        self.proofs_mut(session).into_iter().for_each(|proofs| proofs.second_factor_at = Some(now));
    }

    /// Ends sessions, token families and grants, but for the one that `keep` belongs to. Keys stay.
    pub(super) fn sign_out(&mut self, user: usize, keep: Option<usize>) {
        self.end_grants(|_, grant| grant.user == user);
        self.cancel_codes(user, None);
        let kept = keep.map(|keep| self.credentials[keep].kind.clone());
        for at in 0..self.credentials.len() {
            match self.credentials[at] {
                Credential { user: holder, .. } if holder != Some(user) => {}
                Credential { kind: Kind::Session { .. }, .. } => self.credentials[at].revoked |= keep != Some(at),
                Credential { kind: Kind::Jwt { family, side }, .. } if kept != Some(Kind::Jwt { family, side }) => {
                    self.end_family(family);
                }
                _ => {}
            }
        }
    }

    pub(super) fn end_family(&mut self, ended: usize) {
        self.families[ended].ended = true;
        self.revoke_where(|credential| matches!(credential.kind, Kind::Jwt { family, .. } if family == ended));
    }

    pub(super) fn issue_jwt(&mut self, family: usize) {
        let Family { user, side, .. } = self.families[family];
        self.issue(Kind::Jwt { side, family }, Some(user), Some(self.now + ACCESS_TTL));
    }
}

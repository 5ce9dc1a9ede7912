//! What must have happened for agreement to mean something.

use super::findings::Findings;

/// Each must have been both allowed and refused.
const OPERATIONS: &[&str] = &[
    "add a user",
    "invite",
    "set a role",
    "disable",
    "enable",
    "remove a user",
    "grant",
    "end all sessions",
    "set a password",
    "make a link",
    "redeem a link",
    "reset TOTP",
    "replace a login key",
    "replace one's login key",
    "change one's password",
    "create a key",
    "revoke a key",
    "rotate a key",
    "start pairing",
    "pair",
    "sign in",
    "refresh",
    "start TOTP",
    "confirm TOTP",
    "use a ticket",
    "lift a lockout",
];

/// Each is the start of an event's name.
const EVENTS: &[&str] = &[
    "verdict 200",
    "verdict 401",
    "verdict 403",
    // Chains.
    "add a user: allowed, with a JWT",
    "add a user: allowed, with a user's key",
    "create a key: allowed, with a JWT",
    "set a password: refused for [InheritedAccount], with a service key",
    "set a password: refused for [InheritedAccount], with the console's cookie",
    "set a password: refused for [InheritedEveryone]",
    "make a link: refused for [InheritedAccount]",
    "make a link: refused for [InheritedEveryone]",
    "reset TOTP: refused for [InheritedAccount]",
    "reset TOTP: refused for [InheritedEveryone]",
    "prevented: a chain from a user's JWT resets that user",
    "prevented: a chain from a user's API key resets someone",
    // Half-finished steps.
    "confirm TOTP: refused for [StepEnded(OfUser(NewPassword))]",
    "use a ticket: refused for [StepEnded(Used)]",
    "use a ticket: refused for [StepEnded(SignedIn)]",
    "use a ticket: refused for [StepEnded(OfUser(",
    "redeem a link: refused for [StepEnded(Used)]",
    "redeem a link: refused for [StepEnded(OfUser(TotpTurnedOff))]",
    "redeem a link: refused for [StepEnded(OfMaker(",
    "pair: refused for [StepEnded(Used)]",
    "pair: refused for [StepEnded(OfUser(",
    // Sessions and lockouts.
    "a sign-in is shown where it was not issued",
    "create a key in the dialect: refused for [IssuedElsewhere], with the console's cookie",
    "replace one's login key: refused for [IssuedElsewhere], with the console's cookie",
    "refresh: refused for [IssuedElsewhere]",
    "refresh: refused for [TokenReused]",
    "log out with several cookies: allowed",
    "lift a lockout: refused for [StalePassword], with the console's cookie",
    "a guess is delayed after its lockout was lifted",
    // Identity.
    "the app sees the lower of two roles",
    "the app sees a project's key that has lost its role",
    "the app sees a key named after its maker",
    "the app sees an email",
    "the app sees groups",
    "a device asks for a service's name",
    "a JWT is issued before enrolment",
];

pub fn missing(findings: &Findings) -> Vec<String> {
    let outcomes = OPERATIONS.iter().flat_map(|name| [format!("{name}: allowed"), format!("{name}: refused")]);
    let wanted = outcomes.chain(EVENTS.iter().map(ToString::to_string));
    wanted.filter(|event| !findings.has_seen(event)).collect()
}

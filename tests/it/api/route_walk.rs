//! Every route of `openapi.json`, called with every role and every kind of credential.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use crate::support::steps::*;
use crate::support::*;

/// Each route, its policy, and the status for a caller whom the policy admits. The walk names things that do not
/// exist and sends a body that no route takes, so it changes nothing until it signs out, last of all.
const ROUTES: &str = "
    GET    /healthz                          public         200
    GET    /readyz                           public         200
    GET    /jwks.json                        public         200
    GET    /openapi.json                     public         200
    GET    /metrics                          viewer         200
    GET    /api/status                       public         200
    POST   /api/setup                        sign-in        400
    POST   /api/login                        sign-in        400
    POST   /api/login/passkey/options        sign-in        400
    POST   /api/login/passkey                sign-in        400
    POST   /api/token                        sign-in        400
    POST   /api/token/refresh                sign-in        400
    POST   /api/links/redeem                 sign-in        400
    POST   /api/pair                         sign-in        400
    GET    /api/me                           any-credential 200
    GET    /api/me/profile                   any-credential 200
    PUT    /api/me/profile                   person         400
    PATCH  /api/me/profile                   person         400
    POST   /api/me/reauth                    person         400
    POST   /api/me/password                  person         400
    DELETE /api/me/password                  person         409
    POST   /api/me/reauth/options            person         400
    GET    /api/me/passkeys                  person         200
    POST   /api/me/passkeys                  person         400
    POST   /api/me/passkeys/options          person         400
    PATCH  /api/me/passkeys/{id}             person         400
    DELETE /api/me/passkeys/{id}             person         404
    GET    /api/me/providers                 person         200
    DELETE /api/me/providers/{id}            person         404
    GET    /api/me/connections               person         200
    DELETE /api/me/connections/{id}          person         404
    POST   /api/me/totp                      person         400
    DELETE /api/me/totp                      person         400
    POST   /api/me/totp/confirm              person         400
    POST   /api/me/totp/recovery-codes       person         400
    GET    /api/keys                         member         200
    POST   /api/keys                         member         400
    GET    /api/keys/{id}                    member         404
    DELETE /api/keys/{id}                    member         404
    POST   /api/keys/{id}/rotate             member         400
    POST   /api/pairings                     member         400
    GET    /api/pairings/{id}                member         404
    GET    /api/sessions                     member         200
    DELETE /api/sessions/{id}                member         404
    DELETE /api/users/{user}/sessions        member         404
    GET    /api/projects                     member         200
    POST   /api/projects                     admin          400
    GET    /api/projects/{id}                admin          404
    DELETE /api/projects/{id}                admin          404
    GET    /api/projects/{id}/grants         admin          404
    PUT    /api/projects/{id}/grants/{user}  admin          400
    DELETE /api/projects/{id}/grants/{user}  admin          404
    GET    /api/clients                      admin          200
    POST   /api/clients                      admin          400
    GET    /api/clients/{id}                 admin          404
    PATCH  /api/clients/{id}                 admin          400
    DELETE /api/clients/{id}                 admin          404
    POST   /api/clients/{id}/rotate          admin          404
    GET    /api/users                        admin          200
    POST   /api/users                        admin          400
    GET    /api/users/{user}                 admin          404
    GET    /api/users/{user}/projects        admin          404
    PATCH  /api/users/{user}                 admin          400
    DELETE /api/users/{user}                 admin          404
    DELETE /api/users/{user}/totp            admin          404
    GET    /api/users/{user}/passkeys        admin          404
    DELETE /api/users/{user}/passkeys/{id}   admin          404
    DELETE /api/users/{user}/providers/{id}  admin          404
    POST   /api/users/{user}/link            admin          404
    POST   /api/invitations                  admin          400
    GET    /api/audit                        admin          200
    GET    /api/lockouts                     admin          200
    DELETE /api/lockouts/{address}           admin          404
    POST   /api/signing-keys/rotate          admin          400
    POST   /api/logout                       any-credential 204
";

fn routes() -> impl Iterator<Item = [&'static str; 4]> {
    ROUTES.trim().lines().map(|line| line.split_whitespace().collect::<Vec<_>>().try_into().unwrap())
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Anonymous,
    Revoked,
    OauthToken,
    Cookie,
    Jwt,
    MustEnrol,
    MustEnrolJwt,
    UserKey,
    ServiceKey,
    ProjectKey,
    PathKey,
}

/// The status, and the code where the caller is turned away.
fn expected(kind: Kind, role: &str, [method, path, policy, admitted]: [&str; 4]) -> (u16, Option<&'static str>) {
    let is_held_back = matches!(kind, Kind::MustEnrol | Kind::MustEnrolJwt);
    let is_person = is_held_back || matches!(kind, Kind::Cookie | Kind::Jwt);
    let is_admin = matches!(role, "admin" | "owner");
    let (admitted, too_low) = ((admitted.parse().unwrap(), None), (403, Some("insufficient_role")));
    match (policy, kind) {
        ("public" | "sign-in", _) => admitted,
        (_, Kind::Anonymous) => (401, Some("no_auth")),
        (_, Kind::Revoked | Kind::OauthToken) => (401, Some("invalid_token")),
        _ if path == "/api/logout" && !is_person => (400, None),
        ("any-credential", _) => admitted,
        (_, Kind::ProjectKey) => (403, Some("project_scope_violation")),
        (_, Kind::PathKey) => (403, Some("path_scope_violation")),
        (_, Kind::Jwt | Kind::MustEnrolJwt) if (method, path) == ("DELETE", "/api/me/password") => too_low,
        _ if is_held_back && path == "/api/me/connections" => (403, Some("totp_enrolment_required")),
        // Someone who is held back can add a second factor, but remove no way in.
        ("person", _) if is_person && !(is_held_back && method == "DELETE" && path != "/api/me/totp") => admitted,
        _ if is_held_back => (403, Some("totp_enrolment_required")),
        _ if is_admin && policy != "person" => admitted,
        // Below admin these reach only the caller's own sessions. A key has none, and the walk names someone else.
        _ if (method, path) == ("GET", "/api/sessions") && !is_person => too_low,
        _ if path == "/api/users/{user}/sessions" => too_low,
        ("member", _) => admitted,
        ("viewer", _) if role != "none" => admitted,
        _ => too_low,
    }
}

#[tokio::test]
async fn the_table_holds_every_route_with_its_declared_policy() {
    let spec = Embedded::start(with_projects()).await.client().get("/_latch/openapi.json").await.json();
    let (mut declared, mut ids) = (BTreeSet::new(), BTreeSet::new());
    for (path, operations) in spec["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let policy = operation["x-policy"].as_str().expect("a route with no policy");
            assert_eq!(operation["security"].is_null(), matches!(policy, "public" | "sign-in"), "{path}");
            assert!(ids.insert(operation["operationId"].to_string()), "{method} {path} shares its operationId");
            declared.insert(format!("{} {path} {policy}", method.to_uppercase()));
        }
    }
    let tabled = routes().map(|[method, path, policy, _]| format!("{method} /_latch{path} {policy}")).collect();
    assert_eq!(declared.symmetric_difference(&tabled).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_manual_lists_every_route_with_its_policy() {
    let manual = include_str!("../../../docs/api.md");
    for [method, path, policy, _] in routes() {
        let row = format!("| `{method} {path}` | {policy} |");
        assert!(manual.contains(&row), "docs/api.md lacks {row}");
    }
}

#[tokio::test]
async fn every_route_answers_every_role_and_credential_as_the_table_says() {
    let (site, owner) = site_with(with_projects().set("totp.required_from", "owner")).await;
    let otp = Authenticator::enrol(&owner, &site.clock).await.recovery_codes.remove(0);
    let tokens =
        site.client().post("/_latch/api/token", json!({ "username": "owner", "password": PASSWORD, "otp": otp })).await;
    add_project(&owner, "blog").await;
    let (revoked, id) = key_holder(&owner, json!({ "role": "admin" })).await;
    owner.delete(&format!("/_latch/api/keys/{id}")).await.is(204);
    let mut callers = vec![
        (Kind::Anonymous, "none", site.client()),
        (Kind::Revoked, "admin", revoked),
        (Kind::OauthToken, "owner", oauth::OauthApp::terminal(&owner).connect_device(&owner, None).await.holder),
        (Kind::Cookie, "owner", owner.clone()),
        (Kind::Jwt, "owner", Tokens::read(&owner, tokens).client),
        (Kind::MustEnrol, "owner", owner.add_user("unenrolled", "owner").await),
        (Kind::MustEnrolJwt, "owner", Tokens::of(&owner, "unenrolled").await.client),
    ];
    for role in ["none", "viewer", "operator", "admin"] {
        let user = owner.add_user(role, role).await;
        callers.extend([(Kind::Cookie, role, user.clone()), (Kind::Jwt, role, Tokens::of(&user, role).await.client)]);
        if role != "none" {
            for (kind, maker, fields) in [
                (Kind::UserKey, &user, json!({ "role": role })),
                (Kind::ServiceKey, &owner, json!({ "role": role, "service": true })),
                (Kind::ProjectKey, &user, json!({ "role": role, "project": "blog" })),
                (Kind::PathKey, &user, json!({ "role": role, "paths": ["/**"] })),
            ] {
                callers.push((kind, role, key_holder(maker, fields).await.0));
            }
        }
    }
    join_all(callers.iter().map(async |(kind, role, client)| {
        for route @ [method, path, ..] in routes() {
            let target = format!("/_latch{}", path.replace(['{', '}'], "x"));
            let reply = client.send_json(method, &target, json!({ "no_such_field": true })).await;
            let code = matches!(reply.status, 401 | 403).then(|| reply.field("code"));
            let answer = (reply.status, code.as_deref());
            assert_eq!(answer, expected(*kind, role, route), "{method} {path} by {kind:?} {role}: {}", reply.text());
        }
    }))
    .await;
}

//! `openapi.json`, built from the handlers' own annotations and each route's policy.

use std::sync::{Arc, OnceLock};

use axum::Extension;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use utoipa::openapi::extensions::ExtensionsBuilder;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, PathItem, Ref, RefOr, Required, ResponseBuilder, Schema, Server};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

use super::policy::Policy;
use super::problem::{self, ProblemBody};
use crate::gate::Gate;
use crate::model::record::Outcome;

const SCHEMES: [&str; 4] = ["bearer", "apiKey", "basic", "cookie"];

#[derive(utoipa::OpenApi)]
#[openapi(info(title = "Doorlatch"), components(schemas(ProblemBody, Outcome)))]
struct Base;

pub type Describe = fn() -> UtoipaMethodRouter<Arc<Gate>>;

fn operations(item: &mut PathItem) -> impl Iterator<Item = &mut Operation> {
    [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete].into_iter().flatten()
}

/// No body reads as `{}`, so one with no required field may be left out. `Option<T>` would also promise `null`.
fn mark_optional_bodies(spec: &mut OpenApi) {
    let schemas = spec.components.iter().flat_map(|components| &components.schemas);
    let optional: Vec<RefOr<Schema>> = schemas
        .filter(|(_, schema)| matches!(schema, RefOr::T(Schema::Object(object)) if object.required.is_empty()))
        .map(|(name, _)| Ref::from_schema_name(name).into())
        .collect();
    let is_optional = |content: &RefOr<Content>| match content {
        RefOr::T(Content { schema: Some(schema), .. }) => optional.contains(schema),
        _ => false,
    };
    for operation in spec.paths.paths.values_mut().flat_map(operations) {
        if let Some(RefOr::T(body)) = &mut operation.request_body
            && body.content.values().all(is_optional)
        {
            body.required = Some(Required::False);
        }
    }
}

/// Adds what follows from the policy: its name, the credentials taken, and the errors that any route can give.
fn declare(item: &mut PathItem, policy: Policy) {
    for operation in operations(item) {
        operation.extensions = Some(ExtensionsBuilder::new().add("x-policy", policy.name()).build());
        if !matches!(policy, Policy::Public | Policy::SignIn) {
            operation.security = Some(SCHEMES.map(|scheme| SecurityRequirement::new(scheme, [""; 0])).into());
        }
        for (status, description) in [
            ("4XX", "Refused; `code` says why."),
            ("503", "The database is out of reach, or too many sign-ins are waiting."),
        ] {
            let content = Content::new(Some(Ref::from_schema_name("Problem")));
            let response = ResponseBuilder::new().description(description).content(problem::MEDIA_TYPE, content);
            operation.responses.responses.insert(status.into(), response.build().into());
        }
    }
}

/// It is made when it is first asked for, because making it takes over a megabyte that most servers never need.
pub struct Document {
    endpoints: Vec<(Policy, Describe)>,
    json: OnceLock<Bytes>,
}

impl Document {
    pub fn of(endpoints: Vec<(Policy, Describe)>) -> Self {
        Self { endpoints, json: OnceLock::new() }
    }

    fn make(&self, gate: &Gate) -> Bytes {
        let mut described = OpenApiRouter::with_openapi(<Base as utoipa::OpenApi>::openapi());
        for (policy, describe) in &self.endpoints {
            let (schemas, mut paths, handler) = describe();
            paths.paths.values_mut().for_each(|item| declare(item, *policy));
            described = described.routes((schemas, paths, handler));
        }
        let mut spec = described.into_openapi();
        mark_optional_bodies(&mut spec);
        let prefix = &gate.settings().prefix;
        spec.paths.paths = std::mem::take(&mut spec.paths.paths)
            .into_iter()
            .map(|(path, item)| (format!("{prefix}{path}"), item))
            .collect();
        spec.servers = Some(vec![Server::new("/")]);
        let cookie =
            ApiKeyValue::with_description(gate.cookie_name(), "Mutations also need the `X-CSRF-Token` header.");
        let schemes = [
            SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
            SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new("X-API-Key"))),
            SecurityScheme::Http(Http::new(HttpAuthScheme::Basic)),
            SecurityScheme::ApiKey(ApiKey::Cookie(cookie)),
        ];
        spec.components.get_or_insert_default().add_security_schemes_from_iter(SCHEMES.into_iter().zip(schemes));
        spec.to_json().unwrap_or_default().into()
    }
}

/// This description of the API.
#[utoipa::path(get, path = "/openapi.json", responses((status = 200, description = "An OpenAPI 3.1 document.", body = Object)))]
pub async fn document(State(gate): State<Arc<Gate>>, Extension(document): Extension<Arc<Document>>) -> Response {
    ([(CONTENT_TYPE, "application/json")], document.json.get_or_init(|| document.make(&gate)).clone()).into_response()
}

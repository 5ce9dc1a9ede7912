//! The parameters of an OAuth request. An empty one counts as missing, and none may come twice (RFC 6749 §3.1).

use http::header::CONTENT_TYPE;

use crate::gate::Call;
use crate::model::error::{Code, Result};
use crate::model::oauth::{Resource, Scopes};
use crate::model::secret::Secret;

pub struct Params(Vec<(String, Secret)>);

impl Params {
    fn read(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty());
        Self(pairs.map(|(name, value)| (name.into_owned(), Secret::new(value))).collect())
    }

    pub fn of_query(call: &Call) -> Self {
        Self::read(call.parts.uri.query().unwrap_or_default().as_bytes())
    }

    /// The query is not read, since logs would keep a secret there.
    pub(super) fn of_form(call: &Call) -> Result<Self> {
        let kind = call.parts.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
        if kind.is_some_and(|kind| !kind.starts_with(b"application/x-www-form-urlencoded")) && !call.body.is_empty() {
            return Err(Code::Invalid.saying("Send the parameters as application/x-www-form-urlencoded."));
        }
        Ok(Self::read(&call.body))
    }

    fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(found, _)| found == name).map(|(_, value)| value.expose())
    }

    pub fn get(&self, name: &'static str) -> Result<Option<&str>> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (Some(_), Some(_)) => Err(Code::Invalid.saying(format!("{name} is given more than once."))),
            // PostgreSQL stores no NUL.
            (Some(value), _) if value.contains('\0') => Err(Code::Invalid.saying(format!("{name} holds a NUL."))),
            (value, _) => Ok(value),
        }
    }

    pub(super) fn required(&self, name: &'static str) -> Result<&str> {
        self.get(name)?.ok_or_else(|| Code::Invalid.saying(format!("{name} is missing.")))
    }

    pub(super) fn secret(&self, name: &'static str) -> Result<Secret> {
        self.required(name).map(Secret::new)
    }

    pub(super) fn scopes(&self) -> Result<Scopes> {
        Ok(self.get("scope")?.map(Scopes::parse).unwrap_or_default())
    }

    /// RFC 8707 lets it be repeated, but a token here is for one.
    pub(super) fn resource(&self) -> Result<Option<Resource>> {
        let mut named = self.all("resource").map(Resource::parse);
        match named.next() {
            None => Ok(None),
            Some(Some(first)) if named.all(|other| other.as_ref() == Some(&first)) => Ok(Some(first)),
            Some(_) => Err(Code::InvalidTarget.saying("resource must be one http or https address, with no fragment.")),
        }
    }
}

//! Certificates that Doorlatch obtains: for which names, and when.

pub mod names;
#[cfg(feature = "cli")]
pub mod schedule;

use serde::Serialize;

use super::time::Timestamp;

/// How one name stands, for the console, the metrics and the command line.
#[derive(Clone, Debug, Serialize)]
pub struct CertificateStatus {
    pub name: String,
    /// Of the certificate that is served. `None` while there is none.
    pub expires_at: Option<Timestamp>,
    /// `None` while an order is under way, or about to be.
    pub next_order_at: Option<Timestamp>,
    /// Why the last order failed, if it did.
    pub error: Option<String>,
}

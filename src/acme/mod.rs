//! Certificates from an ACME authority (RFC 8555), one for each name, so that a name with a fault holds up no other.
//!
//! Nodes share everything through the database. Each keeps a [`Shelf`] of what it has read there, from which it serves
//! certificates and answers challenges. Each also looks for orders that are due, and the first to claim one makes it.

mod account;
mod failure;
mod leaf;
mod order;
mod renewal;
mod shelf;
mod transport;

use std::sync::Arc;

pub use shelf::Shelf;

use crate::gate::Gate;
use crate::model::error::Result;
use transport::Transport;

/// Returns once the stored certificates are on the shelf. The ports must be open, since the authority will call back.
pub async fn start(gate: &Arc<Gate>) -> Result<Arc<Shelf>> {
    // Now, so that a bad `acme.ca_file` stops the start. Each order makes its own, and frees the system's roots again.
    if gate.settings().acme.ca_file.is_some() {
        Transport::new(&gate.engine)?;
    }
    let shelf = Shelf::start(gate).await?;
    tokio::spawn(renewal::keep_up(gate.engine.clone(), shelf.clone()));
    Ok(shelf)
}

//! OAuth clients, and those that the caller has let in.

use super::policy::actor;
use super::{PageQuery, Reply, created, no_content, ok, paging};
use crate::engine::{ClientChange, IssuedClient, NewClient};
use crate::gate::Call;
use crate::model::oauth::{Connection, OauthClient};
use crate::model::record::Page;

/// List the clients that admins have added, and those that users have let in.
#[utoipa::path(get, path = "/api/clients", params(PageQuery),
    responses((status = 200, description = "A page of clients.", body = Page<OauthClient>)))]
pub async fn list_clients(call: Call) -> Reply {
    ok(call.engine().clients.list(actor(&call)?, paging(&call)?).await?)
}

/// Add a client.
#[utoipa::path(post, path = "/api/clients", request_body = NewClient,
    responses((status = 201, description = "The client, with its secret.", body = IssuedClient)))]
pub async fn add_client(call: Call) -> Reply {
    created(call.engine().clients.add(actor(&call)?, call.json()?).await?)
}

/// Read a client, by its id or its name.
#[utoipa::path(get, path = "/api/clients/{id}", params(("id" = String, Path)),
    responses((status = 200, description = "The client.", body = OauthClient)))]
pub async fn get_client(call: Call) -> Reply {
    ok(call.engine().clients.get(actor(&call)?, call.param("id")).await?)
}

/// Change a client. With other redirect addresses, its users are asked again.
#[utoipa::path(patch, path = "/api/clients/{id}", params(("id" = String, Path)), request_body = ClientChange,
    responses((status = 200, description = "The client.", body = OauthClient)))]
pub async fn change_client(call: Call) -> Reply {
    ok(call.engine().clients.change(actor(&call)?, call.param("id"), call.json()?).await?)
}

/// Give a client a new secret. The old one stops working at once.
#[utoipa::path(post, path = "/api/clients/{id}/rotate", params(("id" = String, Path)),
    responses((status = 200, description = "The client, with its new secret.", body = IssuedClient)))]
pub async fn rotate_client(call: Call) -> Reply {
    ok(call.engine().clients.rotate(actor(&call)?, call.param("id")).await?)
}

/// Remove a client, and end its grants.
#[utoipa::path(delete, path = "/api/clients/{id}", params(("id" = String, Path)), responses((status = 204, description = "Removed.")))]
pub async fn remove_client(call: Call) -> Reply {
    call.engine().clients.remove(actor(&call)?, call.param("id")).await?;
    no_content()
}

/// List your connected apps.
#[utoipa::path(get, path = "/api/me/connections", params(PageQuery),
    responses((status = 200, description = "A page of connected apps.", body = Page<Connection>)))]
pub async fn list_connections(call: Call) -> Reply {
    ok(call.engine().consents.list(actor(&call)?, paging(&call)?).await?)
}

/// Disconnect an app. Its grants end, and it has to ask you again.
#[utoipa::path(delete, path = "/api/me/connections/{id}", params(("id" = String, Path)),
    responses((status = 204, description = "Disconnected.")))]
pub async fn disconnect(call: Call) -> Reply {
    call.engine().consents.withdraw(actor(&call)?, call.param("id")).await?;
    no_content()
}

//! The network side of the binary: listeners that deal connections to worker threads.
//!
//! Each worker has its own runtime and its own upstream pool, so a request never crosses threads.

mod access_log;
mod connection;
pub mod demo;
mod gateway;
mod load;
mod metered;
mod plain_http;
mod ports;
mod product;
pub mod proxy_protocol;
mod registry;
mod tls;

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::runtime;

use crate::dispatch::Dispatcher;
use crate::model::error::{Error, Result};
use crate::model::settings::Settings;
use crate::proxy::Pool;
use crate::proxy::upstream::Upstreams;
use access_log::AccessLog;
pub use access_log::LogQueue;
use connection::Entrance;
use gateway::Gateway;
use load::Budget;
pub use ports::Ports;
use registry::Registry;
use tls::Tls;

/// An unused upstream connection is closed after one to two of these.
const UPSTREAM_IDLE: Duration = Duration::from_secs(2);

pub struct Server {
    workers: Vec<(runtime::Handle, Arc<Gateway>, Arc<Budget>)>,
    dispatcher: Arc<Dispatcher>,
    upstreams: Arc<ArcSwap<Upstreams>>,
    tls: Option<Arc<Tls>>,
    connections: Arc<Registry>,
}

impl Server {
    /// `port` is the main one. With a `queue`, there is an access log.
    pub async fn start(dispatcher: Arc<Dispatcher>, port: u16, queue: Option<&LogQueue>) -> Result<Self> {
        let settings = dispatcher.settings();
        let upstreams = Arc::new(ArcSwap::from_pointee(Upstreams::new(dispatcher.gate.access())?));
        dispatcher.start_mirror(&upstreams.load());
        dispatcher.console.watch(upstreams.clone());
        let tls = Tls::start(&dispatcher.gate).await?.map(Arc::new);
        queue.inspect(|queue| _ = dispatcher.gate.dropped_log_lines.set(queue.dropped.clone()));
        // One core is left to the app or the proxy. A worker that shares a core waits whole time slices for it.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let count = settings.workers.unwrap_or((cores - 1).max(1));
        let (vouched_tokens, connections) = (Arc::<product::VouchedTokens>::default(), Arc::<Registry>::default());
        let worker = |_| {
            let gateway = Arc::new(Gateway {
                dispatcher: dispatcher.clone(),
                upstreams: upstreams.clone(),
                pool: Arc::default(),
                vouched_tokens: vouched_tokens.clone(),
                access_log: queue.map(|queue| AccessLog::new(queue, settings.log_json)),
                shelf: tls.as_ref().and_then(|tls| tls.shelf()).cloned(),
                port,
            });
            spawn_worker(gateway.pool.clone())
                .map(|handle| (handle, gateway, Arc::new(Budget::new(&connections, count))))
        };
        let workers = (0..count)
            .map(worker)
            .collect::<std::io::Result<_>>()
            .map_err(|cause| Error::config_from("cannot start a worker", cause))?;
        Ok(Self { workers, dispatcher, upstreams, tls, connections })
    }

    /// Swaps in new rules and upstreams. Requests under way keep the ones that they started with.
    pub async fn reload(&self, settings: &Settings) -> Result<()> {
        let gate = &self.dispatcher.gate;
        let upstreams = Arc::new(Upstreams::new(gate.next_access(settings)?)?);
        gate.make_projects(&upstreams.access).await?;
        // The gate first: a stream that the old rules let in meanwhile is then judged again.
        gate.reload(upstreams.access.clone());
        self.dispatcher.start_mirror(&upstreams);
        self.upstreams.store(upstreams);
        Ok(())
    }

    /// Accepts connections until it is dropped, which closes the ports.
    pub async fn accept(&self, ports: Ports) {
        let main = self.accept_on(ports.main, self.tls.clone().map_or(Entrance::Http, Entrance::Https));
        match ports.plain {
            Some(plain) => _ = tokio::join!(main, self.accept_on(plain, Entrance::ToHttps)),
            None => main.await,
        }
    }

    async fn accept_on(&self, listener: TcpListener, entrance: Entrance) {
        let (limit, mut workers) = (raise_descriptor_limit(), self.workers.iter().cycle());
        loop {
            let (socket, peer) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(cause) => {
                    self.connections.make_room(&cause.to_string()).await;
                    continue;
                }
            };
            // A new socket takes the lowest free number, so its number says how many are in use. The last ones
            // are kept for the database and the app, without which valid requests could not be served.
            let in_use = u64::from(socket.as_raw_fd().unsigned_abs());
            if in_use > limit - (limit / 8).clamp(24, 256).min(limit / 2) || self.connections.is_crowded() {
                self.connections.make_room("too many open connections").await;
            }
            if let (Ok(socket), Some((worker, gateway, budget))) = (socket.into_std(), workers.next()) {
                worker.spawn(connection::serve(
                    socket,
                    peer,
                    entrance.clone(),
                    gateway.clone(),
                    self.connections.enter(peer.ip(), budget),
                ));
            }
        }
    }

    /// Lets requests under way finish, for at most `shutdown.drain`. WebSockets are not waited for.
    pub async fn drain(&self) {
        if tokio::time::timeout(self.dispatcher.settings().drain, self.connections.drain()).await.is_err() {
            tracing::warn!("closing connections that did not finish within shutdown.drain");
        }
    }
}

fn spawn_worker(pool: Arc<Pool>) -> std::io::Result<runtime::Handle> {
    // Other threads bring new connections, the database's answers, and the order to end a connection. By default a busy
    // worker looks at those only once in 31 tasks, and connections that were shed would keep their memory meanwhile.
    let runtime = runtime::Builder::new_current_thread().global_queue_interval(2).enable_all().build()?;
    let handle = runtime.handle().clone();
    handle.spawn(pool.courier.clone().run());
    std::thread::Builder::new().name("worker".into()).stack_size(8 << 20).spawn(move || {
        runtime.block_on(async {
            loop {
                tokio::time::sleep(UPSTREAM_IDLE).await;
                pool.close_idle();
            }
        })
    })?;
    Ok(handle)
}

/// The usual soft limit of 1,024 would cap a gateway at about 500 WebSockets.
fn raise_descriptor_limit() -> u64 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

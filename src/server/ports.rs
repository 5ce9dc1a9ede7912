//! Opening the ports, and saying what to do when one cannot be opened.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Socket, TcpKeepalive, Type};
use tokio::net::TcpListener;

use crate::model::error::{Error, Result};
use crate::model::settings::Settings;

pub struct Ports {
    pub(super) main: TcpListener,
    /// It only redirects to https.
    pub(super) plain: Option<TcpListener>,
    pub address: SocketAddr,
    pub plain_address: Option<SocketAddr>,
}

impl Ports {
    /// It comes first, so that a taken port is reported before anything is created.
    pub fn open(settings: &Settings) -> Result<Self> {
        let main = open(settings.listen(), settings.listen.is_none(), "choose another address with --listen")?;
        let other = "choose another address with --http-listen, or do without it by --http-listen off";
        let plain = settings.http_listen().map(|address| open(address, settings.http_listen.is_none(), other));
        let plain = plain.transpose()?;
        let plain_address = plain.as_ref().map(TcpListener::local_addr).transpose().map_err(Error::internal)?;
        Ok(Self { address: main.local_addr().map_err(Error::internal)?, main, plain, plain_address })
    }
}

fn open(address: SocketAddr, is_default: bool, otherwise: &str) -> Result<TcpListener> {
    let takes_both_families = is_default && address.ip() == Ipv6Addr::UNSPECIFIED;
    let bound = listen(address, takes_both_families).or_else(|cause| match cause.kind() {
        ErrorKind::PermissionDenied | ErrorKind::AddrInUse => Err(cause),
        // The machine has no IPv6.
        _ if takes_both_families => listen((Ipv4Addr::UNSPECIFIED, address.port()).into(), false),
        _ => Err(cause),
    });
    bound.map_err(|cause| {
        let cure = cure_for(&cause, address);
        Error::config(format!("cannot listen on {address}: {cause}; {cure}{otherwise}")).quoting(cause)
    })
}

fn cure_for(cause: &io::Error, address: SocketAddr) -> String {
    let port = address.port();
    match cause.kind() {
        ErrorKind::PermissionDenied if port < 1024 => {
            let binary = std::env::current_exe().unwrap_or_else(|_| "doorlatch".into());
            format!(
                "a port below 1024 needs a right that this user lacks. Give it once with \
                 `sudo setcap cap_net_bind_service=+ep {}`, or with AmbientCapabilities=CAP_NET_BIND_SERVICE in a \
                 systemd unit, or ",
                binary.display()
            )
        }
        ErrorKind::AddrInUse => {
            format!("stop the program that has it (`sudo ss -ltnp 'sport = {port}'` names it), or ")
        }
        ErrorKind::AddrNotAvailable => format!("{} is no address of this machine, so ", address.ip()),
        _ => String::new(),
    }
}

fn listen(address: SocketAddr, takes_both_families: bool) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if takes_both_families {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    // Accepted sockets inherit these. The keep-alive finds peers that vanished under an idle WebSocket.
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(120)))?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(4096)?;
    TcpListener::from_std(socket.into())
}

//! A loopback HTTP proxy that fails, delays or loses the requests that a test chooses.
//!
//! It carries one request a connection, with a `Content-Length`: all that S3 clients need.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Answers with this status; the server never hears of the request.
    Error(u16),
    /// Passes the request on after a pause.
    Delay(Duration),
    /// The server does what was asked, but the connection closes with no reply.
    LoseReply,
}

type Rule = Box<dyn FnMut(&str, &str) -> Option<Fault> + Send>;

#[derive(Default)]
struct Shared {
    rule: Mutex<Option<Rule>>,
    faults: AtomicUsize,
    closed: AtomicBool,
}

pub struct Proxy {
    address: SocketAddr,
    shared: Arc<Shared>,
}

impl Proxy {
    pub fn to(server: SocketAddr) -> Self {
        assert!(server.ip().is_loopback());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            shared: Arc::default(),
        };
        let shared = proxy.shared.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if shared.closed.load(Ordering::SeqCst) {
                    return;
                }
                let shared = shared.clone();
                // An error here means that one side went away, which the other then sees.
                std::thread::spawn(move || relay(client, server, &shared));
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// From now on, asks `rule(method, path)` what to do with each request.
    pub fn inject(&self, rule: impl FnMut(&str, &str) -> Option<Fault> + Send + 'static) {
        *self.shared.rule.lock() = Some(Box::new(rule));
    }

    /// From now on, passes everything on.
    pub fn heal(&self) {
        *self.shared.rule.lock() = None;
    }

    /// How many requests have met a fault.
    pub fn faults(&self) -> usize {
        self.shared.faults.load(Ordering::SeqCst)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.closed.store(true, Ordering::SeqCst);
        // Wakes the thread that accepts, so that it sees the flag.
        let _ = TcpStream::connect(self.address);
    }
}

/// The lines of a request's head, and its body.
pub fn read_request(client: &TcpStream) -> io::Result<(Vec<String>, Vec<u8>)> {
    let mut reader = BufReader::new(client);
    let lines = (&mut reader)
        .lines()
        .take_while(|line| !matches!(line, Ok(line) if line.is_empty()));
    let head = lines.collect::<io::Result<Vec<_>>>()?;
    if head.is_empty() {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let length = head.iter().find_map(|line| {
        line.to_lowercase()
            .strip_prefix("content-length:")?
            .trim()
            .parse()
            .ok()
    });
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    Ok((head, body))
}

fn relay(mut client: TcpStream, server: SocketAddr, shared: &Shared) -> io::Result<()> {
    let (mut head, body) = read_request(&client)?;
    let mut words = head[0].split(' ');
    let (method, path) = (words.next().unwrap_or(""), words.next().unwrap_or(""));
    let fault = shared
        .rule
        .lock()
        .as_mut()
        .and_then(|rule| rule(method, path));
    shared
        .faults
        .fetch_add(usize::from(fault.is_some()), Ordering::SeqCst);
    match fault {
        Some(Fault::Error(status)) => {
            return write!(
                client,
                "HTTP/1.1 {status} Injected\r\nconnection: close\r\n\r\n"
            );
        }
        Some(Fault::Delay(pause)) => std::thread::sleep(pause),
        Some(Fault::LoseReply) | None => {}
    }
    head.retain(|line| !line.to_lowercase().starts_with("connection:"));
    let head = head.join("\r\n") + "\r\nconnection: close\r\n\r\n";
    let mut server = TcpStream::connect(server)?;
    server.write_all(&[head.as_bytes(), &body].concat())?;
    match fault {
        Some(Fault::LoseReply) => io::copy(&mut server, &mut io::sink())?,
        _ => io::copy(&mut server, &mut client)?,
    };
    Ok(())
}

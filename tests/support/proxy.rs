//! A loopback HTTP proxy that fails, delays, loses or damages the requests that a test chooses.
//!
//! It carries one request a connection, with a `Content-Length`: all that S3 clients need.

use std::collections::HashSet;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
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
    /// Answers 500 at once, and passes the request on after a pause. Until then a `PUT` of the same
    /// key gets 409, as from S3 while a conditional write is in flight.
    LandLate(Duration),
    /// Flips one bit, which this number chooses, in the body of a successful reply.
    FlipBit(usize),
    /// Acts as a store that looks for the key and then writes it, so that racing writers all win.
    CheckThenWrite,
}

type Rule = Box<dyn FnMut(&str, &str) -> Option<Fault> + Send>;

#[derive(Default)]
struct Shared {
    rule: Mutex<Option<Rule>>,
    faults: AtomicUsize,
    /// The paths of the requests that have yet to land.
    in_flight: Mutex<HashSet<String>>,
    /// The paths that `Fault::CheckThenWrite` has written.
    written: Mutex<HashSet<String>>,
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
    let (head, body) = read_request(&client)?;
    let mut words = head[0].split(' ');
    let (method, path) = (words.next().unwrap_or(""), words.next().unwrap_or(""));
    if method == "PUT" && shared.in_flight.lock().contains(path) {
        return refuse(&client, 409);
    }
    let fault = shared
        .rule
        .lock()
        .as_mut()
        .and_then(|rule| rule(method, path));
    shared
        .faults
        .fetch_add(usize::from(fault.is_some()), Ordering::SeqCst);
    let forward = || forward(&head, &body, server);
    match fault {
        None => io::copy(&mut forward()?, &mut client).map(drop),
        Some(Fault::Error(status)) => refuse(&client, status),
        Some(Fault::Delay(pause)) => {
            std::thread::sleep(pause);
            io::copy(&mut forward()?, &mut client).map(drop)
        }
        Some(Fault::LoseReply) => io::copy(&mut forward()?, &mut io::sink()).map(drop),
        Some(Fault::LandLate(pause)) => {
            shared.in_flight.lock().insert(path.to_owned());
            // It lands whether or not the client is still there.
            _ = refuse(&client, 500);
            std::thread::sleep(pause);
            let landed = forward().and_then(|mut reply| io::copy(&mut reply, &mut io::sink()));
            shared.in_flight.lock().remove(path);
            landed.map(drop)
        }
        Some(Fault::CheckThenWrite) if shared.written.lock().contains(path) => refuse(&client, 412),
        Some(Fault::CheckThenWrite) => {
            std::thread::sleep(Duration::from_millis(300));
            shared.written.lock().insert(path.to_owned());
            let mut head = head.clone();
            head.retain(|line| !line.to_lowercase().starts_with("if-none-match:"));
            io::copy(&mut self::forward(&head, &body, server)?, &mut client).map(drop)
        }
        Some(Fault::FlipBit(choice)) => {
            let mut reply = Vec::new();
            forward()?.read_to_end(&mut reply)?;
            match reply.windows(4).position(|bytes| bytes == b"\r\n\r\n") {
                Some(end) if reply[9] == b'2' && reply.len() > end + 4 => {
                    flip_bit(&mut reply[end + 4..], choice);
                }
                // There was nothing to damage.
                _ => _ = shared.faults.fetch_sub(1, Ordering::SeqCst),
            }
            client.write_all(&reply)
        }
    }
}

/// Sends the request. Returns the connection from which to read the reply.
fn forward(head: &[String], body: &[u8], server: SocketAddr) -> io::Result<TcpStream> {
    let mut head = head.to_vec();
    head.retain(|line| !line.to_lowercase().starts_with("connection:"));
    let head = head.join("\r\n") + "\r\nconnection: close\r\n\r\n";
    let mut server = TcpStream::connect(server)?;
    server.write_all(&[head.as_bytes(), body].concat())?;
    Ok(server)
}

fn refuse(mut client: &TcpStream, status: u16) -> io::Result<()> {
    write!(
        client,
        "HTTP/1.1 {status} Injected\r\nconnection: close\r\n\r\n"
    )?;
    client.shutdown(Shutdown::Write)
}

/// Flips one bit of `bytes`, which any number chooses.
pub fn flip_bit(bytes: &mut [u8], choice: usize) {
    bytes[choice / 8 % bytes.len()] ^= 1 << (choice % 8);
}

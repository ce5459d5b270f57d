//! The worker's end of its pipes to the server.

use std::io::{self, BufRead, Read, Write, stderr, stdin};
use std::sync::mpsc::{self, Receiver};
use std::{fs, thread};

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use parking_lot::Mutex;

use super::job::{FileList, FileRequest, IndexRequest, Job, Message, Outcome, Reply, end};

pub(super) struct Parent(Mutex<Receiver<(Reply, Vec<u8>)>>);

fn read_line<T: serde::de::DeserializeOwned>() -> Result<T> {
    let mut line = String::new();
    stdin().lock().read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

impl Parent {
    /// Waits for the job. From then on, the process ends when the server does.
    pub(super) fn connect() -> Result<(Self, Job)> {
        let job: Job = read_line().context("this flag is for the server's own use")?;
        let ((sender, receiver), spill) = (mpsc::channel(), job.spill.clone());
        let listen = move || -> Result<()> {
            loop {
                let reply = read_line()?;
                let mut bytes = vec![
                    0;
                    if let Reply::Rows { bytes } = reply {
                        bytes
                    } else {
                        0
                    }
                ];
                stdin().read_exact(&mut bytes)?;
                sender.send((reply, bytes))?;
            }
        };
        thread::Builder::new().spawn(move || {
            _ = listen();
            // The server is gone, and with it whoever would have cleaned up.
            _ = fs::remove_dir_all(spill);
            std::process::exit(1);
        })?;
        Ok((Self(Mutex::new(receiver)), job))
    }

    fn ask(&self, message: &Message) -> (Reply, Vec<u8>) {
        let ask = || {
            let replies = self.0.lock();
            stderr().write_all(format!("\n{}\n", serde_json::to_string(message)?).as_bytes())?;
            anyhow::Ok(replies.recv()?)
        };
        ask().unwrap_or_else(|error| {
            end(Outcome::Failed(format!(
                "the server does not answer its worker: {error:#}"
            )))
        })
    }

    pub(super) fn files(&self, request: FileRequest) -> FileList {
        match self.ask(&Message::Files(request)) {
            (Reply::Files(list), _) => list,
            _ => end(Outcome::Failed(
                "the server listed no files for its worker".to_owned(),
            )),
        }
    }

    /// `None` if there are too many rows.
    pub(super) fn aggregate(&self, request: IndexRequest) -> Option<RecordBatch> {
        let (_, bytes) = self.ask(&Message::Index(request));
        StreamReader::try_new(io::Cursor::new(bytes), None)
            .ok()?
            .next()?
            .ok()
    }
}

impl std::fmt::Debug for Parent {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Parent")
    }
}

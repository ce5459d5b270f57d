//! The worker's end of its pipes to the server.

use std::io::{self, BufRead, Read, stdin};
use std::sync::mpsc::{self, Receiver};
use std::{fs, thread};

use anyhow::{Result, bail};
use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use parking_lot::Mutex;

use super::job::{FileList, FileRequest, IndexRequest, Job, Message, Outcome, Reply, end, say};

pub(super) struct Parent(Mutex<Receiver<(Reply, Vec<u8>)>>);

fn read_reply() -> Result<(Reply, Vec<u8>)> {
    let mut line = String::new();
    stdin().lock().read_line(&mut line)?;
    let reply = serde_json::from_str(&line)?;
    let mut bytes = match reply {
        Reply::Rows { bytes } => vec![0; bytes],
        _ => Vec::new(),
    };
    stdin().read_exact(&mut bytes)?;
    Ok((reply, bytes))
}

impl Parent {
    /// From then on, the process ends when the server does.
    pub(super) fn connect() -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let mut spill = None;
            while let Ok((reply, bytes)) = read_reply() {
                if let Reply::Job(job) = &reply {
                    spill = Some(job.spill.clone());
                }
                _ = sender.send((reply, bytes));
            }
            // The server is gone, and with it whoever would have cleaned up.
            _ = spill.map(fs::remove_dir_all);
            std::process::exit(1);
        })?;
        Ok(Self(Mutex::new(receiver)))
    }

    /// Waits for it.
    pub(super) fn next_job(&self) -> Result<Job> {
        match self.0.lock().recv()? {
            (Reply::Job(job), _) => Ok(*job),
            _ => bail!("the server gave its worker no job"),
        }
    }

    fn ask(&self, message: &Message) -> (Reply, Vec<u8>) {
        let ask = || {
            let replies = self.0.lock();
            say(message)?;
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
        self.rows(&Message::Index(request))
    }

    pub(super) fn incidents(&self) -> Option<RecordBatch> {
        self.rows(&Message::Incidents)
    }

    fn rows(&self, request: &Message) -> Option<RecordBatch> {
        let (_, bytes) = self.ask(request);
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

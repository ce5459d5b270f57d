//! One entry of a Delta log, on its way to the store.

use anyhow::Result;
use bytes::Bytes;
use deltalake_core::kernel::{Action, CommitInfo};

use crate::{Folder, checksum};

pub(crate) struct NewEntry {
    /// Tells this entry from any other at its version.
    id: String,
    pub(crate) lines: Bytes,
}

impl NewEntry {
    pub(crate) fn new(folder: &Folder, operation: &str, actions: &[Action]) -> Result<Self> {
        let id = folder.new_id().to_string();
        let info = [("txnId", &*id), (checksum::ENTRY_KEY, checksum::UNSET)];
        let mut lines = to_lines(&[Action::CommitInfo(CommitInfo {
            timestamp: Some(folder.clock.now()),
            operation: Some(operation.to_owned()),
            operation_parameters: Some([].into()),
            engine_info: Some(concat!("esm/", env!("CARGO_PKG_VERSION")).to_owned()),
            info: info
                .map(|(key, value)| (key.to_owned(), value.into()))
                .into(),
            ..CommitInfo::default()
        })])?;
        lines.extend(to_lines(actions)?);
        checksum::add_to_entry(&mut lines);
        Ok(Self {
            id,
            lines: lines.into(),
        })
    }

    pub(crate) fn is(&self, stored: &[u8]) -> bool {
        memchr::memmem::find(stored, self.id.as_bytes()).is_some()
    }
}

/// With sorted keys, so that the same actions always give the same bytes.
pub(crate) fn to_lines(actions: &[Action]) -> Result<Vec<u8>> {
    let mut lines = Vec::new();
    for action in actions {
        let mut json = serde_json::to_value(action)?;
        json.sort_all_objects();
        serde_json::to_writer(&mut lines, &json)?;
        lines.push(b'\n');
    }
    Ok(lines)
}

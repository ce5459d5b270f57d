//! Lists the files under a folder, and reads partition values from their paths.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use percent_encoding::percent_decode_str;
use walkdir::{DirEntry, WalkDir};

use crate::options::Constant;

/// The names that Hive, Spark and DuckDB give to the partition of null values.
const NULL_PARTITIONS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

/// Sorted by name, without the hidden, lock and metadata files that tools leave beside data.
pub(crate) fn list_files(folder: &Path) -> Result<Vec<PathBuf>> {
    ensure!(
        !is_data_directory(folder),
        "it is a data directory; to copy its events, import its folder `events`"
    );
    let is_wanted = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_auxiliary = name.starts_with(['.', '_'])
            || name.starts_with("~$")
            || ["Thumbs.db", "desktop.ini"].contains(&&*name);
        entry.depth() == 0 || !(is_auxiliary || is_data_directory(entry.path()))
    };
    let mut files = Vec::new();
    for entry in WalkDir::new(folder)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_wanted)
    {
        let entry = entry?;
        if entry.file_type().is_file() {
            files.push(entry.into_path());
        }
    }
    ensure!(!files.is_empty(), "the folder holds no files");
    Ok(files)
}

/// Data directories are skipped, or `esm import .` would read the tables that its last run wrote.
fn is_data_directory(path: &Path) -> bool {
    path.join("esm.json").exists()
}

/// A partitioned export leaves a column out of its files and puts it in their folders' names:
/// `mvpd=Northlink/part-0.parquet`. The innermost comes first.
pub(crate) fn partition_values(file: &Path) -> impl Iterator<Item = Constant> {
    let folders = file
        .parent()
        .into_iter()
        .flat_map(|parent| parent.iter().rev());
    folders.filter_map(|folder| {
        let constant: Constant = percent_decode_str(folder.to_str()?)
            .decode_utf8()
            .ok()?
            .parse()
            .ok()?;
        (!NULL_PARTITIONS.contains(&constant.value.as_str())).then_some(constant)
    })
}

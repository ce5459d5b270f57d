//! Lists the files under a folder, with the values that their paths give.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use percent_encoding::percent_decode_str;
use walkdir::{DirEntry, WalkDir};

use super::Constant;

/// What Hive, Spark and DuckDB call the folder of the rows that have no value.
const NO_VALUE: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

/// In order of name, without the files that tools leave beside data.
pub(super) fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    ensure!(
        !is_data_directory(folder),
        "it is a data directory; to copy its events, import its folder `events`"
    );
    let is_wanted = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_litter = name.starts_with(['.', '_'])
            || name.starts_with("~$")
            || ["Thumbs.db", "desktop.ini"].contains(&&*name);
        entry.depth() == 0 || !(is_litter || is_data_directory(entry.path()))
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

/// `esm import .` would otherwise meet the tables that it made the time before.
fn is_data_directory(path: &Path) -> bool {
    path.join("esm.json").exists()
}

/// A partitioned export leaves a column out of its files and puts it in their folders' names:
/// `mvpd=Northlink/part-0.parquet`. The innermost comes first.
pub(super) fn partition_values(file: &Path) -> impl Iterator<Item = Constant> {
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
        (!NO_VALUE.contains(&constant.value.as_str())).then_some(constant)
    })
}

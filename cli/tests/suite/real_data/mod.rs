//! Published files, from the folder that `BUDDYDB_DATA` names.

mod formats;
mod joins;
mod moving;
mod points;
mod words;

use std::path::{Path, PathBuf};
use std::{env, fs};

use serde_json::Value as Json;

use crate::support::{Ran, Sandbox};

fn data(name: &str) -> PathBuf {
    let folder = env::var_os("BUDDYDB_DATA").expect("BUDDYDB_DATA names the data folder");
    std::path::absolute(folder).unwrap().join(name)
}

fn files_in(folder: &str) -> Vec<PathBuf> {
    let files: Vec<_> =
        fs::read_dir(data(folder)).unwrap().map(|file| file.unwrap().path()).collect();
    assert!(!files.is_empty(), "{folder} is empty");
    files
}

fn read_json(file: &Path) -> Json {
    serde_json::from_slice(&fs::read(file).unwrap()).unwrap()
}

fn import(sandbox: &Sandbox, table: &str, file: &Path, options: &str) -> Ran {
    let command = ["import", "db", table, file.to_str().unwrap(), "--cache", "1MiB"];
    sandbox.run_args(command.into_iter().chain(options.split_whitespace()))
}

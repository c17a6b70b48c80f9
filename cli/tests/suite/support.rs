//! A scratch directory to run the binary in. Its database is always called `db`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value as Json;
use tempfile::TempDir;

pub struct Sandbox(TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn command(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_buddydb"));
        command.args(args).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs a command line whose arguments hold no spaces.
    pub fn run(&self, line: &str) -> Ran {
        self.run_args(line.split_whitespace())
    }

    pub fn run_args(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Ran {
        self.command(args).output().unwrap().into()
    }

    /// Imports `content`, as the file `in.csv`, into the table `t`.
    pub fn import(&self, content: impl AsRef<[u8]>, options: &str) -> Ran {
        self.write("in.csv", content);
        self.run(&format!("import db t in.csv {options}"))
    }

    /// Asks the table `t` for rows, and for their number.
    #[track_caller]
    pub fn assert_finds(&self, query: &str, keys: &str) {
        let keys: Vec<_> = keys.split_whitespace().collect();
        assert_eq!(self.run(&format!("query db t {query}")).sorted_keys(), keys, "{query}");
        let count = self.run(&format!("query db t {query} --count"));
        assert_eq!(count.text(), format!("{}\n", keys.len()), "{query}");
    }

    /// Every table and every row.
    pub fn content(&self) -> Vec<(Json, Vec<Json>)> {
        let rows = |table: &Json| self.run_args(["scan", "db", text(&table["name"])]).rows();
        self.run("tables db").rows().iter().map(|table| (table.clone(), rows(table))).collect()
    }

    /// Flips a bit wherever the data file has `content`.
    pub fn damage(&self, content: &[u8]) {
        let mut data = fs::read(self.path("db/data")).unwrap();
        for at in 0..data.len() {
            if data[at..].starts_with(content) {
                data[at] ^= 1;
            }
        }
        self.write("db/data", data);
    }

    /// The bytes of each of the database's files.
    pub fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = fs::read_dir(self.path("db")).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }
}

impl From<std::process::Output> for Ran {
    fn from(output: std::process::Output) -> Self {
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(&self) -> &Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(&self, message: &str) -> &Self {
        assert!(self.stderr.contains(message), "{message:?} is not in {:?}", self.stderr);
        self
    }

    #[track_caller]
    pub fn fails(&self, status: i32, message: &str) -> &Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self.says(message)
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(&self.ok().stdout).unwrap()
    }

    #[track_caller]
    pub fn rows(&self) -> Vec<Json> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn keys(&self) -> Vec<String> {
        self.rows().iter().map(|row| text(&row["key"]).to_owned()).collect()
    }

    #[track_caller]
    pub fn sorted_pairs(&self) -> Vec<(String, String)> {
        let pair = |row: &Json| (text(&row["left"]).to_owned(), text(&row["right"]).to_owned());
        let mut pairs: Vec<_> = self.rows().iter().map(pair).collect();
        pairs.sort();
        pairs
    }

    #[track_caller]
    pub fn sorted_keys(&self) -> Vec<String> {
        let mut keys = self.keys();
        keys.sort();
        keys
    }
}

#[track_caller]
pub fn text(json: &Json) -> &str {
    json.as_str().unwrap()
}

#[track_caller]
pub fn number(json: &Json) -> f64 {
    json.as_f64().unwrap()
}

/// A GeoJSON text sequence, from each feature's id, type and coordinates.
pub fn features(shapes: &[(&str, &str, &str)]) -> String {
    let feature = |(id, kind, coordinates): &(&str, &str, &str)| {
        let geometry = format!(r#"{{"type":"{kind}","coordinates":{coordinates}}}"#);
        format!("{{\"type\":\"Feature\",\"id\":\"{id}\",\"geometry\":{geometry}}}\n")
    };
    shapes.iter().map(feature).collect()
}

/// A file of `rows` distinct points.
pub fn many_points(rows: usize) -> String {
    let row = |n: usize| format!("k{n},{},{}.{n}\n", n % 180, n % 89);
    "id,lon,lat\n".to_owned() + &(0..rows).map(row).collect::<String>()
}

//! Runs the command in a folder of its own.

use std::fs;
use std::io::Write;
use std::process::{Child, Command, Stdio};

use nomiss_tests::npy_f32;
use serde_json::Value;

/// A folder to run commands in, with three points and two queries.
pub struct Shell(pub tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Shell {
    pub fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        shell.write("items.npy", npy_f32(&[3.0, 4.0, 6.0, 8.0, 0.0, 1.0], 2));
        shell.write("queries.npy", npy_f32(&[0.0, 0.0, 99.0, 99.0], 2));
        shell
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.0.path().join(folder)).into_iter().flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nomiss"));
        command.args(line.split(' ')).current_dir(&self.0).env("NOMISS_KERNEL", "");
        command.env_remove("NOMISS_API_KEY").env_remove("NOMISS_READ_KEY");
        command
    }

    pub fn start(&self, line: &str) -> Child {
        let mut command = self.command(line);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    pub fn pipe(&self, input: &[u8], line: &str) -> Ran {
        let mut child = self.start(line);
        child.stdin.take().unwrap().write_all(input).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran {
            status: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        let ran = self.pipe(b"", line);
        assert_eq!(ran.status, 0, "{ran:?}");
        ran
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        let ran = self.pipe(b"", line);
        assert!(ran.status == 2 && ran.out.is_empty() && ran.err.contains(cause), "{ran:?}");
    }

    pub fn info(&self, index: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("info {index} --json")).out).unwrap()
    }
}

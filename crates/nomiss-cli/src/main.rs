//! The `nomiss` command.

fn main() -> std::process::ExitCode {
    nomiss_cli::main(std::env::args_os().collect()).into()
}

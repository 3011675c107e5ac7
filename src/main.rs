//! The `pivotmc` command.

fn main() -> std::process::ExitCode {
    pivotmc::run_command_line()
}

//! The daemon, with the built-in components.

fn main() -> std::process::ExitCode {
    flightd::Mission::new().run()
}

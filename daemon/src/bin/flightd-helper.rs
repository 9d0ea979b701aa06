//! Does the few things as root that the daemon may ask for.

fn main() -> std::process::ExitCode {
    flightd::helper::run()
}

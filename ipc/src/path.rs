//! Where the socket is.

use std::env;
use std::path::{Path, PathBuf};

/// The socket of the installed service.
pub const SYSTEM_SOCKET: &str = "/run/flightd/flightd.sock";

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}

/// The private folder of this user's bench: `flightd-UID` in `XDG_RUNTIME_DIR`, else in `TMPDIR` or `/tmp`.
pub fn bench_folder() -> PathBuf {
    let parent = variable("XDG_RUNTIME_DIR")
        .filter(|folder| folder.is_dir())
        .unwrap_or_else(env::temp_dir);
    parent.join(format!("flightd-{}", nix::unistd::geteuid()))
}

/// The socket of this user's bench: `FLIGHTD_SOCKET`, else the one in [`bench_folder`].
pub fn bench_socket() -> PathBuf {
    variable("FLIGHTD_SOCKET").unwrap_or_else(|| bench_folder().join("flightd.sock"))
}

/// `FLIGHTD_SOCKET` if it is set, else the system's socket if it exists, else the bench's.
pub fn find_socket() -> PathBuf {
    let system = Path::new(SYSTEM_SOCKET);
    if variable("FLIGHTD_SOCKET").is_none() && system.exists() {
        system.into()
    } else {
        bench_socket()
    }
}

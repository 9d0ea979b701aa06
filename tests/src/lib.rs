//! What the tests of the built programs share: a daemon in a folder of its own, a ground station
//! on each kind of link, and a client of the socket.

mod daemon;
mod ground;
mod radio;
mod socket;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, Instant};

pub use daemon::{Daemon, Folder};
pub use ground::{Event, Ground, Pty, Received};
pub use radio::Radios;
pub use socket::{Item, Socket};

use flightd_wire::{CommandPacket, SequenceCount};

/// How long a test waits for what should come at once, on a machine that may be busy.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// `router.noop`, as a ground system sends it.
pub const NOOP: [u8; 10] = [0x18, 0x08, 0xC0, 0x01, 0x00, 0x03, 0x00, 0x2E, 0x03, 0x00];

/// The path of a program of the workspace, freshly built. `FLIGHTD_PROGRAMS` names a folder of others.
pub fn program(name: &str) -> PathBuf {
    static BUILT: Once = Once::new();
    if let Some(folder) = std::env::var_os("FLIGHTD_PROGRAMS") {
        return Path::new(&folder).join(name);
    }
    // Cargo builds another package's programs for no test. Naming this test too gives the features
    // of `cargo test --workspace`, so that nothing is compiled twice.
    BUILT.call_once(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([
            "build",
            "--quiet",
            "--workspace",
            "--bins",
            "--test",
            "programs",
        ]);
        cargo
            .args((!cfg!(debug_assertions)).then_some("--release"))
            .current_dir(env!("CARGO_MANIFEST_DIR"));
        // Some build scripts would take the variables of this package for a change.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_PKG_"))
        {
            cargo.env_remove(name);
        }
        assert!(
            cargo.status().unwrap().success(),
            "the programs do not build"
        );
    });
    std::env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .join(name)
}

/// Asks `condition` again and again until it gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(result) = condition() {
            return result;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A free port, on a loopback address that no other test uses.
pub fn free_address() -> SocketAddr {
    static NEXT: AtomicU8 = AtomicU8::new(0);
    let [_, _, high, low] = std::process::id().to_be_bytes();
    let host = Ipv4Addr::new(
        127,
        high % 254 + 1,
        low,
        NEXT.fetch_add(1, Ordering::Relaxed),
    );
    TcpListener::bind((host, 0)).unwrap().local_addr().unwrap()
}

/// A command packet.
pub fn command(sequence: u16, id: u16, arguments: &[u8]) -> Vec<u8> {
    CommandPacket {
        sequence: SequenceCount::new(sequence),
        id,
        arguments,
    }
    .to_bytes()
}

/// The lines of a recording in `tests/data/uplink`, as bytes.
pub fn recording(name: &str) -> Vec<Vec<u8>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("data/uplink")
        .join(name);
    std::fs::read_to_string(path)
        .unwrap()
        .lines()
        .map(|line| hex::decode(line).unwrap())
        .collect()
}

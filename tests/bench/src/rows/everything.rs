//! The memory of a daemon that has every feature configured.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::{PermissionsExt, symlink};

use nix::pty::{OpenptyResult, openpty};

use super::{Effort, Side};
use crate::Result;
use crate::client::{BATCH, Dialect, Way};
use crate::program::Program;
use crate::table::{Line, Target, Unit};

const FIX: &str = "$GNGGA,120000.00,0200.00000,N,00200.00000,E,1,09,0.9,1000.0,M,-21.4,M,,*6A\r\n";

fn configuration(
    daemon: &Program,
    ground: SocketAddr,
    devices: [(&str, &OpenptyResult); 2],
) -> Result<String> {
    for (name, pty) in devices {
        symlink(nix::unistd::ttyname(&pty.slave)?, daemon.path(name))?;
    }
    for (name, first) in [("up.key", 0), ("down.key", 32)] {
        fs::write(daemon.path(name), Vec::from_iter(first..first + 32))?;
        fs::set_permissions(daemon.path(name), Permissions::from_mode(0o600))?;
    }
    fs::write(daemon.path("battery"), "8000")?;
    fs::create_dir(daemon.path("pictures"))?;
    fs::write(daemon.path("pictures/1.jpg"), [7; 100_000])?;
    Ok(include_str!("../../../data/everything.toml")
        .replace("/flight/", &daemon.path("").to_string_lossy())
        .replace("127.0.0.1:2003", &daemon.address.to_string())
        .replace("127.0.0.1:2004", &daemon.address.to_string())
        .replace("127.0.0.1:2005", &ground.to_string())
        // The client counts the events of every `router.noop` as its own.
        .replace(r#""router.noop""#, r#""router.noop_arg", args = [1]"#))
}

pub fn memory(effort: Effort) -> Result<Vec<Line>> {
    let (receiver, tnc) = (openpty(None, None)?, openpty(None, None)?);
    let (ground, dialect) = (UdpSocket::bind("127.0.0.1:0")?, Dialect::learn(Way::Tcp)?);
    let devices = [("gps", &receiver), ("tnc", &tnc)];
    let daemon = Program::daemon_with(|it| configuration(it, ground.local_addr()?, devices))?;
    let mut sides = [
        Side::new(daemon, &dialect)?,
        Side::new(Program::daemon("")?, &dialect)?,
    ];
    let (mut receiver, mut air) = (File::from(receiver.master), File::from(tnc.master));
    std::thread::spawn(move || io::copy(&mut air, &mut io::sink()));
    sides[0].server.wait_for("a fix and the output", || {
        receiver.write_all(FIX.as_bytes()).ok()?;
        std::thread::sleep(std::time::Duration::from_millis(100));
        let log = fs::read_to_string(sides[0].server.path("log")).ok()?;
        log.contains("outputs.switched_on").then_some(())
    })?;
    effort.alternate(20, &mut sides, |side| side.client.exchange(BATCH))?;
    Ok(vec![Line::new(
        "resident memory with every feature, against one link",
        Unit::Kib,
        [
            sides[0].server.memory("Rss")?,
            sides[1].server.memory("Rss")?,
        ],
        Target::AtMost(5.0 * 1024.0),
    )])
}

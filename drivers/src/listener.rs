//! The listening end of the daemon's Unix socket.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use mio::net::{UnixListener, UnixStream};
use mio::{Interest, Registry, Token};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::resource::{Resource, getrlimit, rlim_t};
use nix::sys::socket::{getsockopt, sockopt};

/// File descriptors that clients cannot take, because links and storage need them.
const SPARE_DESCRIPTORS: rlim_t = 4;

/// The credentials of a client at the time when it connected.
#[derive(Debug)]
pub struct Credentials {
    /// Its user.
    pub uid: u32,
    /// Its primary and supplementary groups.
    pub groups: Vec<u32>,
}

/// A connection that was accepted.
#[derive(Debug)]
pub enum Accepted {
    /// A client to serve.
    Client(UnixStream, Credentials),
    /// A client to reject, because it would use one of the `SPARE_DESCRIPTORS`.
    OneTooMany(UnixStream),
}

/// The socket. Dropping it removes its file.
#[derive(Debug)]
pub struct Listener {
    socket: UnixListener,
    /// Where the socket's file is now, and where clients look for it.
    file: PathBuf,
    path: PathBuf,
    _lock: Flock<File>,
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

impl Listener {
    /// Claims `path`. Clients do not find the socket there until [`announce`](Self::announce).
    ///
    /// # Errors
    /// `AddrInUse` if a live daemon has it.
    pub fn claim(path: &Path, registry: &Registry, token: Token) -> io::Result<Self> {
        if path
            .symlink_metadata()
            .is_ok_and(|file| !file.file_type().is_socket())
        {
            return Err(io::Error::other("the path exists, and is not a socket"));
        }
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        // The kernel releases the lock however the daemon ends, so the lock shows whether a socket
        // is stale.
        let lock = OpenOptions::new()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(beside(path, ".lock"))?;
        let lock = Flock::lock(lock, FlockArg::LockExclusiveNonblock)
            .map_err(|_| io::Error::new(ErrorKind::AddrInUse, "another flightd is using it"))?;

        let file = beside(path, "~");
        for stale in [path, &file] {
            let _ = fs::remove_file(stale);
        }
        let socket = UnixListener::bind(&file)?;
        let mut listener = Self {
            socket,
            file,
            path: path.into(),
            _lock: lock,
        };
        fs::set_permissions(&listener.file, Permissions::from_mode(0o660))?;
        registry.register(&mut listener.socket, token, Interest::READABLE)?;
        Ok(listener)
    }

    /// Moves the socket to the path where clients look for it.
    pub fn announce(&mut self) -> io::Result<()> {
        fs::rename(&self.file, &self.path)?;
        self.file.clone_from(&self.path);
        Ok(())
    }

    /// The next client, or `WouldBlock`.
    pub fn accept(&self) -> io::Result<Accepted> {
        let (stream, _) = self.socket.accept()?;
        // A new descriptor is the lowest free one, so its number tells how many are taken.
        if stream.as_raw_fd() as rlim_t + SPARE_DESCRIPTORS >= getrlimit(Resource::RLIMIT_NOFILE)?.0
        {
            return Ok(Accepted::OneTooMany(stream));
        }
        let peer = getsockopt(&stream, sockopt::PeerCredentials)?;
        let mut groups = supplementary_groups(&stream);
        groups.push(peer.gid());
        Ok(Accepted::Client(
            stream,
            Credentials {
                uid: peer.uid(),
                groups,
            },
        ))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.file);
    }
}

/// Reads SO_PEERGROUPS, which nix lacks. A peer with more than 1024 groups is treated as having none.
#[allow(unsafe_code)]
fn supplementary_groups(stream: &UnixStream) -> Vec<u32> {
    use nix::libc;

    let mut groups: Vec<libc::gid_t> = vec![0; 1024];
    let mut bytes = size_of_val(groups.as_slice()) as libc::socklen_t;
    // SAFETY: the kernel writes at most `bytes` bytes to `groups`, which has that many.
    let result = unsafe {
        libc::getsockopt(
            stream.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERGROUPS,
            groups.as_mut_ptr().cast(),
            &raw mut bytes,
        )
    };
    groups.truncate(if result == 0 {
        bytes as usize / size_of::<libc::gid_t>()
    } else {
        0
    });
    groups
}

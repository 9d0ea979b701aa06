//! A radio channel between two UDP sockets, with a rate and losses, in real time.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

/// A direction ends once it has carried nothing for so long.
const IDLE: Duration = Duration::from_secs(150);

/// Carries the datagrams that come to `socket` on to `to`, one at a time, at eight bits a byte. Of 100
/// it loses `loss` at random, which take their time too. The receiver gets what has arrived.
pub fn carry(
    socket: UdpSocket,
    to: SocketAddr,
    bits_per_second: u32,
    loss: u64,
    mut seed: u64,
) -> io::Result<Receiver<Vec<u8>>> {
    let ((on_air, waiting), (arrived, arrivals)) = (channel(), channel());
    let sender = socket.try_clone()?;
    socket.set_read_timeout(Some(IDLE))?;
    thread::spawn(move || {
        let (mut buffer, mut free_at) = ([0; 2048], Instant::now());
        while let Ok(length) = socket.recv(&mut buffer) {
            free_at = free_at.max(Instant::now())
                + Duration::from_secs(8 * length as u64) / bits_per_second;
            let _ = on_air.send((free_at, buffer[..length].to_vec()));
        }
    });
    thread::spawn(move || {
        for (at, datagram) in waiting {
            thread::sleep(at.saturating_duration_since(Instant::now()));
            if random(&mut seed) % 100 >= loss {
                let _ = sender.send_to(&datagram, to);
                let _ = arrived.send(datagram);
            }
        }
    });
    Ok(arrivals)
}

/// The next number of a linear congruential generator, with 32 bits.
pub fn random(seed: &mut u64) -> u64 {
    *seed = seed
        .wrapping_mul(6_364_136_223_846_793_005)
        .wrapping_add(1_442_695_040_888_963_407);
    *seed >> 32
}

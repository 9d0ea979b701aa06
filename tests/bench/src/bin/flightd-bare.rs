//! The baselines: the least that a program can do for the same job.
//!
//! - `tcp ADDRESS LENGTH HEX` and `unix PATH LENGTH HEX` answer every LENGTH bytes with those of HEX.
//! - `tick HZ` writes the time of each tick to standard output, as nanoseconds since 1970 in a `u64`.

use std::error::Error;
use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixListener;
use std::time::{Duration, UNIX_EPOCH};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["tcp", address, length, answer] => {
            let (stream, _) = TcpListener::bind(address)?.accept()?;
            stream.set_nodelay(true)?;
            Ok(serve(stream, length.parse()?, &hex::decode(answer)?)?)
        }
        ["unix", path, length, answer] => {
            let (stream, _) = UnixListener::bind(path)?.accept()?;
            Ok(serve(stream, length.parse()?, &hex::decode(answer)?)?)
        }
        ["tick", hz] => Ok(tick(hz.parse()?)?),
        _ => Err("this program is for tests/bench/run to start".into()),
    }
}

fn watch(source: &impl AsFd) -> io::Result<(Poll, Events)> {
    let (poll, descriptor) = (Poll::new()?, source.as_fd().as_raw_fd());
    poll.registry()
        .register(&mut SourceFd(&descriptor), Token(0), Interest::READABLE)?;
    Ok((poll, Events::with_capacity(1)))
}

/// One wait, one read and one write for all that has come. It looks at no byte, and copies none.
fn serve(mut stream: impl Read + Write + AsFd, length: usize, answer: &[u8]) -> io::Result<()> {
    let (mut poll, mut events) = watch(&stream)?;
    let (mut input, mut answers) = (vec![0; 64 << 10], Vec::new());
    let (mut unanswered, mut emptied) = (0, true);
    loop {
        if emptied {
            poll.poll(&mut events, None)?;
        }
        let count = stream.read(&mut input)?;
        if count == 0 {
            return Ok(());
        }
        emptied = count < input.len();
        unanswered += count;
        let due = unanswered / length * answer.len();
        unanswered %= length;
        while answers.len() < due {
            answers.extend_from_slice(answer);
        }
        stream.write_all(&answers[..due])?;
    }
}

fn tick(hz: u32) -> io::Result<()> {
    let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::empty())?;
    let period = Duration::from_secs(1) / hz;
    timer.set(
        Expiration::Interval(period.into()),
        TimerSetTimeFlags::empty(),
    )?;
    let (mut poll, mut events) = watch(&timer)?;
    loop {
        poll.poll(&mut events, None)?;
        timer.wait()?;
        let now = UNIX_EPOCH.elapsed().map_err(io::Error::other)?;
        nix::unistd::write(io::stdout(), &(now.as_nanos() as u64).to_be_bytes())?;
    }
}

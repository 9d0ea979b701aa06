"""The GPS and the sensors within the shipped sandbox."""

from guest import Guest, wait_for

# A receiver on a pseudo-terminal that the group dialout may use. Its time begins in 2033.
RECEIVER = """
import functools, grp, operator, os, time, tty
own, other = os.openpty()
tty.setraw(other)
os.fchown(other, 0, grp.getgrnam("dialout").gr_gid)
os.fchmod(other, 0o660)
os.symlink(os.ttyname(other), "/dev/gps0")
start = time.monotonic()
while True:
    now = time.gmtime(2_000_000_000 + time.monotonic() - start)
    for body in (
        time.strftime("GPRMC,%H%M%S,A,4000.0,N,10500.0,W,0,0,%d%m%y,,,A", now),
        time.strftime("GPGGA,%H%M%S,4000.0,N,10500.0,W,1,08,1.0,1600.5,M,0,M,,", now),
    ):
        os.write(own, f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\\r\\n".encode())
    time.sleep(1 - (time.monotonic() - start) % 1)
"""
TABLES = """
[gps]
device = "/dev/gps0"
set_clock = true

[[sensor]]
name = "zone"
file = "/sys/class/thermal/thermal_zone*/temp"
scale = 0.001
"""


def test_a_receiver_sets_the_clock_and_a_sensor_whose_driver_comes_late_is_read(
    guest: Guest,
) -> None:
    guest.configure(TABLES)
    guest.until("journalctl -u flightd | grep 'sensor_missing.*not_found'")
    guest.run("cat >/run/receiver.py; systemd-run python3 /run/receiver.py", RECEIVER.encode())
    guest.run("modprobe thermometer")
    expected = {"gps.altitude": 1600.5, "sensors.zone": 42.5, "system.clock_set": True}
    wait_for("the values", lambda: guest.get(*expected) == expected)
    assert guest.run("date -u +%F") == "2033-05-18"
    assert guest.unit("NRestarts") == "0"

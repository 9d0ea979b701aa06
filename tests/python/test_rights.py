"""Who may do what, tried as other users. The users and groups are numbers without accounts."""

import contextlib
import os
import stat

import pytest
from flightd import Client, Process, Refused

from conftest import PAYLOAD, take, wait_for_state

pytestmark = pytest.mark.root

STRANGER, LISTENER, OPERATOR, OWNER, SERVICE = range(61000, 61005)
SOCKET_GROUP, COMMANDERS = 61100, 61101
RIGHTS = f"command_users = [{OPERATOR}]\ncommand_groups = [{COMMANDERS}]\nmax_clients = 16"
CONFIG = PAYLOAD.replace("instance = 70", f"instance = 70\nuser = {OWNER}")


@contextlib.contextmanager
def acting_as(uid, gid=SOCKET_GROUP, groups=()):
    before = os.getegid(), os.getgroups()
    os.setgroups(groups)
    os.setegid(gid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(before[0])
        os.setgroups(before[1])


@pytest.fixture
def root(daemon):
    """Root's client of a daemon that runs as a user of its own, as the service does."""
    if os.geteuid() != 0:
        pytest.fail("THE RIGHTS ARE NOT TESTED: that needs root (-m 'not root' leaves them out)")
    os.chown(daemon.folder, SERVICE, SOCKET_GROUP)
    daemon.folder.chmod(0o755)
    daemon.run_as(SERVICE, SOCKET_GROUP)
    daemon.start(CONFIG, RIGHTS)
    with Client(daemon.socket) as client:
        yield client


def test_only_the_group_of_the_socket_can_open_it(root, daemon):
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    with acting_as(STRANGER, STRANGER), pytest.raises(Refused, match="add the user to the group"):
        Client(daemon.socket)


@pytest.mark.parametrize(
    "who",
    [
        (0,),
        (SERVICE,),
        (OPERATOR,),
        (LISTENER, COMMANDERS, [SOCKET_GROUP]),
        (LISTENER, SOCKET_GROUP, [COMMANDERS]),
    ],
    ids=["root", "the daemon's user", "a listed user", "its group", "a supplementary group"],
)
def test_these_may_command_and_attach(root, daemon, who):
    with acting_as(*who), Client(daemon.socket) as client:
        assert client.send("router.noop") == "success"
        with Process("payload", daemon.socket) as payload:
            payload.publish("level", 1)
            wait_for_state(client, "payload", "attached")


def test_another_member_of_the_group_listens_and_is_denied_the_rest(root, daemon):
    with acting_as(LISTENER), Client(daemon.socket) as client:
        reports = client.subscribe("system.*_denied", "onboard_protector.armed")
        assert client.get()["payload.process_state"] == "away"
        assert client.send("router.noop", arm=True) == "denied"
        assert take(reports).value == {"id": 0x0300, "uid": LISTENER}
        with pytest.raises(Refused, match=f"denied: user {LISTENER} may not attach as payload"):
            Process("payload", daemon.socket).run()
        assert take(reports).value == {"instance": 70, "uid": LISTENER}
    assert root.get()["router.command_receive_count"] == 0


def test_the_user_of_a_process_may_attach_and_not_command(root, daemon):
    with acting_as(OWNER), Client(daemon.socket) as client:
        assert client.send("router.noop") == "denied"
        with Process("payload", daemon.socket) as payload:
            payload.publish("level", 1)
            wait_for_state(root, "payload", "attached")


def test_listeners_cannot_take_the_last_places(root, daemon):
    with contextlib.ExitStack() as clients:
        with acting_as(LISTENER), pytest.raises(Refused, match="its limit of 14 clients"):
            for _ in range(16):
                clients.enter_context(Client(daemon.socket))
        for uid in (OPERATOR, OWNER):
            with acting_as(uid):
                assert clients.enter_context(Client(daemon.socket)).get("system.uptime")


def test_a_listener_cannot_fill_the_downlink_with_denials(root, daemon):
    reports = root.subscribe("system.command_denied", "router.noop_received")
    with acting_as(LISTENER), Client(daemon.socket) as client:
        assert {client.send("router.noop") for _ in range(1000)} == {"denied"}
    root.send("router.noop")
    count = 0
    while take(reports).name == "system.command_denied":
        count += 1
    assert 16 <= count <= 17 + root.get()["system.uptime"]

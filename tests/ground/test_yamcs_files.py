"""Files both ways through the CFDP service that `flightctl ground yamcs` sets up."""

import random
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
from craft import PATIENCE_S, Json, configure, flightctl, flying, wait_for
from test_yamcs_udp import DAEMON, DOWN, GROUND, THROUGH_THE_RELAYS, UP, link
from yamcs import Refused, Relay, Yamcs, running

SERVICE = "filetransfer/flightd/cfdp"
BUCKETS = "http://127.0.0.1:8090/api/storage/buckets"
RELIABLE = {"source": "ground", "destination": "craft", "options": {"reliable": True}}
FOLDERS = """
[[files.folder]]
name = "inbox"
path = "inbox"
writable = true

[[files.folder]]
name = "pictures"
path = "pictures"
send = "oldest_first"
delete = true
settle_s = 0.2
"""
SECURED = """framing = "ccsds"
spacecraft_id = 171
tm_frame_bytes = 1024
sdls = { spi = 1, key_file = "up.key" }
sdls_downlink = { spi = 2, key_file = "down.key" }
[files]
apid = 210
craft_entity = 700
ground_entity = 3"""


def upload(yamcs: Yamcs, name: str, data: bytes) -> str:
    """Gives the state in which the transfer ends."""
    headers = {"Content-Type": "application/octet-stream"}
    request = urllib.request.Request(f"{BUCKETS}/cfdpUp/objects/local", data, headers)
    yamcs.opener.open(request, timeout=PATIENCE_S).close()
    body = {"direction": "UPLOAD", "bucket": "cfdpUp", "objectName": "local", "remotePath": name}
    id = yamcs.ask(f"{SERVICE}/transfers", body | RELIABLE)["id"]

    def ended() -> str | None:
        state = str(yamcs.ask(f"{SERVICE}/transfers/{id}")["state"])
        return state if state in ("COMPLETED", "FAILED") else None

    return wait_for(f"the upload of {name}", ended)


def received(yamcs: Yamcs, name: str) -> bytes:
    def objects() -> list[str]:
        listing = yamcs.ask("storage/buckets/cfdpDown/objects")
        return [it["name"] for it in listing.get("objects", [])]

    wait_for(f"the download of {name}", lambda: name in objects())
    url = f"{BUCKETS}/cfdpDown/objects/{urllib.parse.quote(name)}"
    with yamcs.opener.open(url, timeout=PATIENCE_S) as answer:
        return bytes(answer.read())


def listed(yamcs: Yamcs, folder: str) -> Json:
    yamcs.ask(f"{SERVICE}/files:sync", {"remotePath": folder} | RELIABLE)

    def files() -> Json:
        try:
            query = f"source=ground&destination=craft&remotePath={folder}"
            return yamcs.ask(f"{SERVICE}/files?{query}").get("files")
        except Refused:
            return None

    return wait_for(f"the listing of {folder}", files)


@pytest.mark.parametrize("keys", ["", SECURED], ids=["plain", "sdls"])
def test_files_cross_both_ways_with_a_fifth_lost(tmp_path: Path, keys: str) -> None:
    for name in ("up.key", "down.key"):
        flightctl("keygen", tmp_path / name)
    config, pictures = configure(tmp_path, link(DOWN, keys) + FOLDERS), tmp_path / "pictures"
    pictures.mkdir()
    plan, picture = (random.Random(seed).randbytes(100_000) for seed in (1, 2))
    with (
        Relay(UP, DAEMON, loss=0) as up,
        Relay(DOWN, GROUND, loss=0) as down,
        flying(config) as client,
        running(config, *THROUGH_THE_RELAYS) as yamcs,
    ):
        up.loss = down.loss = 0.2
        assert upload(yamcs, "/inbox/plan.bin", plan) == "COMPLETED"
        assert (tmp_path / "inbox/plan.bin").read_bytes() == plan

        (pictures / "1.jpg").write_bytes(picture)
        (pictures / "empty").touch()
        assert received(yamcs, "pictures/1.jpg") == picture
        assert received(yamcs, "pictures/empty") == b""
        wait_for("the pictures to be deleted", lambda: not any(pictures.iterdir()))

        request = {"direction": "DOWNLOAD", "bucket": "cfdpDown", "remotePath": "inbox/plan.bin"}
        request |= {"objectName": "copy.bin", "source": "craft", "destination": "ground"}
        yamcs.ask(f"{SERVICE}/transfers", RELIABLE | request)
        assert received(yamcs, "copy.bin") == plan
        assert len(up.dropped) >= 15 and len(down.dropped) >= 30
        wait_for("its acknowledgement", lambda: client.get("files.*")["files.sending"] == 0)

        # The whole first round of this one is sent between two passes.
        up.loss = down.loss = 1
        (pictures / "é 2.jpg").write_bytes(picture[:5000])
        wait_for("its first round", lambda: client.get("files.*")["files.progress"] == 5000)
        up.loss = down.loss = 0
        assert yamcs.send("router_noop") == "OK"
        assert received(yamcs, "pictures/é 2.jpg") == picture[:5000]

        (tmp_path / 'inbox/a,"b"').touch()
        sizes = {it["name"]: int(it.get("size", 0)) for it in listed(yamcs, "inbox")}
        assert sizes == {"plan.bin": len(plan), 'a,"b"': 0}
        assert upload(yamcs, "inbox/../escaped", b"x") == "FAILED"
        assert not (tmp_path / "escaped").exists()

        # No PDU was taken for a command.
        counts = client.get("depacketizer.*")
        assert counts["depacketizer.accepted_packet_count"] == 1
        assert counts["depacketizer.rejected_packet_count"] == 0
        assert any(plan[:32] in it for it in up.passed + up.dropped) == (keys != SECURED)

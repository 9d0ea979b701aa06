#!/usr/bin/env python3
"""camera.py FOLDER: the balloon's camera process. Replace `take_picture` with your camera."""

import os
import random
import struct
import sys
import time
import zlib
from pathlib import Path

from flightd import Process

WIDTH, HEIGHT = 32, 24

camera = Process("camera")


def take_picture() -> bytes:
    """A grey PNG of a sky that darkens upwards. It is small, since 1200 bit/s carry little."""

    def chunk(content: bytes) -> bytes:
        return (len(content) - 4).to_bytes(4) + content + zlib.crc32(content).to_bytes(4)

    shades = [240 * y // HEIGHT for y in range(HEIGHT)]
    rows = [[0] + [shade + random.randrange(16) for _ in range(WIDTH)] for shade in shades]
    header = b"IHDR" + struct.pack(">IIBBBBB", WIDTH, HEIGHT, 8, 0, 0, 0, 0)
    pixels = b"IDAT" + zlib.compress(b"".join(map(bytes, rows)))
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, [header, pixels, b"IEND"]))


@camera.command
def capture() -> None:
    # The daemon sends no hidden file, so it never sees half a picture.
    unfinished = Path(sys.argv[1], ".unfinished")
    with unfinished.open("wb") as file:
        file.write(take_picture())
        file.flush()
        os.fsync(file.fileno())
    unfinished.rename(unfinished.with_name(time.strftime("%Y%m%dT%H%M%SZ.png", time.gmtime())))


if __name__ == "__main__":
    camera.run()

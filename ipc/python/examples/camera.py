#!/usr/bin/env python3
"""A payload process, with a make-believe camera. camera.toml declares it to the daemon."""

import logging

from flightd import Process

AMBIENT_C = 21.5
TOO_HOT_C = 70.0

camera = Process("camera")
frames = 0
temperature = AMBIENT_C
powered = True


@camera.command
def capture(exposure_ms: int) -> None:
    global frames, temperature
    if not powered:
        raise RuntimeError("the camera is off")  # The sender is told "failure".
    frames += 1
    temperature += exposure_ms / 100
    camera.event("captured", frame=frames)
    camera.publish("temperature", temperature)
    if temperature > TOO_HOT_C:
        camera.fault("overheat")  # The daemon answers with `power off`.


@camera.command
def power(state: str) -> None:
    global powered
    powered = state == "on"
    camera.event("switched", state)


@camera.every(1.0)
def cool_down() -> None:
    global temperature
    temperature = max(AMBIENT_C, temperature - 1)
    camera.publish("temperature", temperature)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    camera.run()

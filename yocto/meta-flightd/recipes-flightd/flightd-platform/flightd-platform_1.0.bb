SUMMARY = "State partition, hardware watchdog and drivers of a flight computer"
DESCRIPTION = "Mounts the partition that keeps state on a system with a read-only root, \
               arms the hardware watchdog, and brings the drivers of radios, clocks and sensors."
SECTION = "base"
LICENSE = "Apache-2.0"
LIC_FILES_CHKSUM = "file://${COMMON_LICENSE_DIR}/Apache-2.0;md5=89aea4e17d99a7cacdbeed46a0096b10"

SRC_URI = "\
    file://flightd-state.service \
    file://mount-state \
    file://watchdog.conf \
"

S = "${UNPACKDIR}"

inherit features_check systemd

REQUIRED_DISTRO_FEATURES = "systemd usrmerge"

SYSTEMD_SERVICE:${PN} = "flightd-state.service"

do_install() {
    install -D -m 0644 ${S}/flightd-state.service ${D}${systemd_system_unitdir}/flightd-state.service
    install -D -m 0755 ${S}/mount-state ${D}${libexecdir}/flightd/mount-state
    install -D -m 0644 ${S}/watchdog.conf ${D}${systemd_unitdir}/system.conf.d/50-flightd-watchdog.conf
    install -d ${D}/state
}

PACKAGE_ARCH = "${MACHINE_ARCH}"

FILES:${PN} += "/state ${systemd_unitdir}/system.conf.d"

RDEPENDS:${PN} += "e2fsprogs-e2fsck"
# A recommendation is dropped where the kernel has the driver built in, or not at all.
RRECOMMENDS:${PN} += "\
    kernel-module-bmp280-i2c \
    kernel-module-cdc-acm \
    kernel-module-ch341 \
    kernel-module-cp210x \
    kernel-module-ftdi-sio \
    kernel-module-i2c-bcm2835 \
    kernel-module-i2c-dev \
    kernel-module-ina2xx \
    kernel-module-pl2303 \
    kernel-module-rtc-ds1307 \
    kernel-module-rtc-pcf8523 \
    kernel-module-rtc-pcf8563 \
    kernel-module-spi-bcm2835 \
    kernel-module-spidev \
    kernel-module-w1-gpio \
    kernel-module-w1-therm \
"
# These rules make /dev/serial0.
# nooelint: oelint.vars.specific
RRECOMMENDS:${PN}:append:rpi = " udev-rules-rpi"

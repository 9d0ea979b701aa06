SUMMARY = "Command and data handling daemon for a Linux flight computer"
DESCRIPTION = "flightd takes commands from the radio, checks and routes them, answers faults \
               and sends telemetry. flightctl is its operator's tool."
SECTION = "base"
# yocto/update-crates writes the licences and the checksum of licenses.txt.
LICENSE = "Apache-2.0 & BSD-2-Clause & BSD-3-Clause & MIT & MPL-2.0 & Zlib"
LIC_FILES_CHKSUM = "\
    file://LICENSE;md5=3b83ef96387f14655fc854ddc3c6bd57 \
    file://systemd/licenses.txt;md5=5666b6389bb4679c8af812742a32334b \
"

# The checkout that holds this layer, folder by folder, so that target/ is not copied.
FILESEXTRAPATHS:prepend := "${THISDIR}/../../../..:"
SRC_URI = "\
    file://Cargo.lock;subdir=${BP} \
    file://Cargo.toml;subdir=${BP} \
    file://LICENSE;subdir=${BP} \
    file://components;subdir=${BP} \
    file://ctl;subdir=${BP} \
    file://daemon;subdir=${BP} \
    file://drivers;subdir=${BP} \
    file://ipc;subdir=${BP} \
    file://systemd;subdir=${BP} \
    file://tests;subdir=${BP} \
    file://wire;subdir=${BP} \
"

require flightd-crates.inc

inherit cargo features_check systemd useradd

REQUIRED_DISTRO_FEATURES = "systemd usrmerge"

# Packaging strips the programs itself, and keeps their symbols in flightd-dbg.
export CARGO_PROFILE_RELEASE_STRIP = "false"

# sysusers cannot add them at boot on a read-only root.
USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system gpio; --system spi"
USERADD_PARAM:${PN} = "--system --user-group --no-create-home --home-dir ${localstatedir}/lib/flightd --shell /sbin/nologin flightd; \
                       --system --user-group --no-create-home --home-dir ${localstatedir}/lib/flightd-update --shell /sbin/nologin flightd-update"

SYSTEMD_SERVICE:${PN} = "flightd.service flightd-helper.socket flightd-update.socket flightd-payloads.path"

# The daemon alone: built together, it would get the features that flightctl asks of shared crates.
do_compile() {
    oe_cargo_build --package flightd
    oe_cargo_build --package flightctl --package flightd-update
}

do_install() {
    sh ${S}/systemd/install-files ${B}/target/${CARGO_TARGET_SUBDIR} ${D}
}

FILES:${PN} += "\
    ${datadir}/bash-completion \
    ${datadir}/fish \
    ${datadir}/zsh \
    ${nonarch_libdir}/flightd \
    ${nonarch_libdir}/sysusers.d \
    ${nonarch_libdir}/tmpfiles.d \
    ${systemd_system_unitdir} \
"

SUMMARY = "A flight computer that boots into flightd"
DESCRIPTION = "systemd, flightd and its Python client on a read-only root, with a partition for state."
LICENSE = "Apache-2.0"

# The image class reads this when it is inherited.
IMAGE_FSTYPES = "wic wic.bmap"

inherit core-image features_check

REQUIRED_DISTRO_FEATURES = "systemd usrmerge"

# The public key that may log in as root. Without one there is no SSH server.
FLIGHTD_SSH_KEY ?= ""
# The path of a file that replaces the shipped configuration and its fallback.
FLIGHTD_CONFIG ?= ""
# The paths of the public keys that may sign a release. Without one, updates are off.
FLIGHTD_UPDATE_KEYS ?= ""

IMAGE_FEATURES += "read-only-rootfs ${@'ssh-server-dropbear' if d.getVar('FLIGHTD_SSH_KEY') else ''}"
IMAGE_INSTALL = "packagegroup-core-boot flightd flightd-platform python3-flightd ${CORE_IMAGE_EXTRA_INSTALL}"
IMAGE_LINGUAS = ""

WKS_FILE = "flightd.wks"
# nooelint: oelint.vars.specific
WKS_FILE:rpi = "flightd-raspberrypi.wks"

QB_DEFAULT_FSTYPE = "wic"
# nooelint: oelint.vars.mispell.unknown
QB_FSINFO = "wic:no-kernel-in-fs"
# nooelint: oelint.vars.mispell.unknown
QB_KERNEL_ROOT = "/dev/vda1"

python flightd_authorize_key() {
    key = d.getVar("FLIGHTD_SSH_KEY")
    if not key:
        return
    folder = d.expand("${IMAGE_ROOTFS}${ROOT_HOME}/.ssh")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    with open(os.path.join(folder, "authorized_keys"), "w") as keys:
        keys.write(key + "\n")
    # The last assignment holds: -s refuses passwords, and root is let in since -w is gone.
    with open(d.expand("${IMAGE_ROOTFS}${sysconfdir}/default/dropbear"), "a") as options:
        options.write('DROPBEAR_EXTRA_ARGS="-s"\n')
}

flightd_configure() {
    for copy in ${IMAGE_ROOTFS}${sysconfdir}/flightd/flightd.toml ${IMAGE_ROOTFS}${sysconfdir}/flightd/fallback.toml; do
        if [ -n "${FLIGHTD_CONFIG}" ]; then
            install -m 0644 "${FLIGHTD_CONFIG}" "$copy"
        elif [ "${MACHINE}" = qemuarm64 ]; then
            # There the first UART is the console.
            sed -i s/ttyAMA0/ttyAMA1/ "$copy"
        fi
    done
    count=0
    for key in ${FLIGHTD_UPDATE_KEYS}; do
        count=$(expr $count + 1)
        install -m 0644 "$key" ${IMAGE_ROOTFS}${sysconfdir}/flightd/update-keys/$count.pub
    done
}

ROOTFS_POSTPROCESS_COMMAND += "flightd_authorize_key flightd_configure"
do_rootfs[file-checksums] += "${@'${FLIGHTD_CONFIG}:True' if d.getVar('FLIGHTD_CONFIG') else ''}"
do_rootfs[file-checksums] += "${@' '.join(key + ':True' for key in d.getVar('FLIGHTD_UPDATE_KEYS').split())}"

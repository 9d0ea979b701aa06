SUMMARY = "Python client of flightd"
DESCRIPTION = "Sends commands to flightd, follows its telemetry, and makes a Python program one of its components."
SECTION = "devel/python"
LICENSE = "Apache-2.0"
LIC_FILES_CHKSUM = "file://${COMMON_LICENSE_DIR}/Apache-2.0;md5=89aea4e17d99a7cacdbeed46a0096b10"

FILESEXTRAPATHS:prepend := "${THISDIR}/../../../../ipc:"
SRC_URI = "file://python"

S = "${UNPACKDIR}/python"

inherit python_setuptools_build_meta

RDEPENDS:${PN} += "\
    python3-core \
    python3-datetime \
    python3-io \
    python3-json \
    python3-logging \
"

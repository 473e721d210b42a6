"""Throwaway keys and certificates, made with the openssl commands of docs/install.md."""

import subprocess

_NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]


def make_certificates(folder):
    """Write NAME.pem and NAME.key for an authority, a controller and a switch of its own, and a stranger."""

    def make(name, *signing):
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        openssl(folder, "req", "-x509", *_NEW_KEY, "-subj", f"/CN={name}", *files, *signing)

    make("ca")
    make("stranger")
    for name in ("controller", "switch"):
        make(name, "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    return folder


def openssl(folder, *words):
    subprocess.run(["openssl", *words], cwd=folder, check=True, capture_output=True)

"""A throwaway secret, passwords and certificate for a local cluster."""

import secrets
from collections.abc import Iterable
from pathlib import Path

from .node import LOOPBACK
from .programs import run_program


class Credentials:
    """Makes the files in `folder`. The certificate is its own authority, and names `hosts`."""

    def __init__(self, folder: Path, hosts: Iterable[str] = (LOOPBACK,)) -> None:
        folder.mkdir(mode=0o700, parents=True)
        self.secret = folder / "secret"
        self.password = folder / "password"
        self.admin_password = folder / "admin-password"
        self.cert = folder / "cert.pem"
        self.key = folder / "key.pem"
        for path in (self.secret, self.password, self.admin_password):
            path.touch(0o600)
            path.write_text(secrets.token_hex(32) + "\n")
        names = ",".join(f"IP:{host}" for host in hosts)
        run_program(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                     "ec_paramgen_curve:P-256", "-noenc", "-subj", "/CN=ringkv", "-addext",
                     f"subjectAltName={names}", "-keyout", self.key, "-out", self.cert])

    def node_flags(self, tls: bool = True) -> list[str]:
        certificate = [f"--tls-cert={self.cert}", f"--tls-key={self.key}"] if tls else []
        return [f"--secret-file={self.secret}", f"--password-file={self.password}",
                f"--admin-password-file={self.admin_password}", *certificate]

    def operator_flags(self, tls: bool = True) -> list[str]:
        """For the ringkv command."""
        authority = [f"--tls-ca={self.cert}"] if tls else []
        return [f"--password-file={self.admin_password}", *authority]

"""A book over Kerberos, against a KDC and a broker of its own on loopback.

Needs MIT Kerberos (`krb5kdc`, `kdb5_util` and `kadmin.local`) and the extra `kerberos`: python -m benchmarks.kerberos
"""

import os
import secrets
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from connectors.errors import InputError
from tests.broker.server import HOST, free_ports, running_broker
from tests.broker.site import market, temporary_site

REALM = "TAILWATCH.TEST"
CONFIGURATION = """
[libdefaults]
  default_realm = {realm}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_canonicalize_hostname = false
  rdns = false
  qualify_shortname = ""
[realms]
  {realm} = {{
    kdc = {address}
    kdc_listen = {address}
    kdc_tcp_listen = {address}
    database_name = {directory}/principals
    key_stash_file = {directory}/stash
  }}
"""


def make_realm(directory: Path) -> None:
    file = directory / "krb5.conf"
    file.write_text(CONFIGURATION.format(realm=REALM, address=f"{HOST}:{free_ports()[0]}", directory=directory))
    os.environ |= {"KRB5_CONFIG": str(file), "KRB5CCNAME": f"FILE:{directory}/tickets"}
    os.environ |= {
        "KRB5_CLIENT_KTNAME": f"{directory}/absent",
        "JAVA_TOOL_OPTIONS": f"-Djava.security.krb5.conf={file}",
    }
    os.environ.setdefault("KRB5_KDC_PROFILE", str(file))
    subprocess.run(["kdb5_util", "create", "-s", "-P", secrets.token_hex()], check=True, stdout=subprocess.DEVNULL)
    for keytab, principal in {"broker": "kafka/localhost", "client": "risk"}.items():
        for query in (f"addprinc -randkey {principal}", f"ktadd -k {directory / keytab} {principal}"):
            subprocess.run(["kadmin.local", "-q", query], check=True, capture_output=True)


def trial(directory: Path) -> None:
    login = f'useKeyTab=true storeKey=true keyTab="{directory}/broker" principal="kafka/localhost@{REALM}"'
    module = f"com.sun.security.auth.module.Krb5LoginModule required {login};"
    properties = {"sasl.kerberos.service.name": "kafka", "listener.name.sasl_plaintext.gssapi.sasl.jaas.config": module}
    with running_broker(listeners=["SASL_PLAINTEXT"], properties=properties) as broker, temporary_site(broker) as site:
        listener = {"bootstrap_servers": broker.listener("SASL_PLAINTEXT"), "security_protocol": "SASL_PLAINTEXT"}
        site.configure(**listener, sasl_mechanism="GSSAPI", kerberos_host_name="localhost")
        file = site.file(market(3))
        try:
            site.feed(file)
        except InputError as error:
            print(f"with no keytab: {error}", flush=True)
        else:
            raise AssertionError("a client with no ticket was let in")
        os.environ["KRB5_CLIENT_KTNAME"] = f"{directory}/client"
        site.feed(file)
        with site.following() as us:
            us.wait_for_close(3)
        assert site.published() == site.replayed(file)
        print("with a keytab: 3 closes, equal to the replay")


def main() -> None:
    with TemporaryDirectory() as directory:
        make_realm(Path(directory))
        with subprocess.Popen(["krb5kdc", "-n"]) as kdc:
            try:
                trial(Path(directory))
            finally:
                kdc.terminate()


if __name__ == "__main__":
    main()

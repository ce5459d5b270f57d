"""An identity provider that we did not write: pysaml2, signing with xmlsec1, on loopback.

Usage: identity_provider.py FOLDER. It writes its keys and metadata there and prints its URL.
POST /trust gives it the service's metadata. It answers only requests signed with that key.
An account such as `ada+expired` asks for a response that is properly signed but wrong in one way.
"""

import html
import subprocess
import sys
import traceback
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, class_name, saml, samlp, xmldsig
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.server import Server
from saml2.sigver import pre_signature_part, signed_instance_factory

FOLDER = Path(sys.argv[1])
LONG_AGO, FAR_AHEAD = "2020-01-01T00:00:00Z", "2090-01-01T00:00:00Z"
SHA256 = {"sign_alg": xmldsig.SIG_RSA_SHA256, "digest_alg": xmldsig.DIGEST_SHA256}
SHA1 = {"sign_alg": xmldsig.SIG_RSA_SHA1, "digest_alg": xmldsig.DIGEST_SHA1}
BINDINGS = {"north": BINDING_HTTP_REDIRECT, "south": BINDING_HTTP_POST}
IDENTITY = {"guid": ["household-9"], "MaxTVRating": ["tv-14"], "authorized_resources": ["A", "B"]}


def bearer(assertion: Any) -> Any:
    return assertion.subject.subject_confirmation[0].subject_confirmation_data


TWISTS: dict[str, Callable[[Any], None]] = {
    "expired": lambda a: setattr(a.conditions, "not_on_or_after", LONG_AGO),
    "early": lambda a: setattr(a.conditions, "not_before", FAR_AHEAD),
    "stale-bearer": lambda a: setattr(bearer(a), "not_on_or_after", LONG_AGO),
    "audience": lambda a: setattr(
        a.conditions.audience_restriction[0].audience[0], "text", "urn:other"
    ),
    "no-audience": lambda a: setattr(a.conditions, "audience_restriction", []),
    "recipient": lambda a: setattr(bearer(a), "recipient", "https://other.example/acs"),
    "issuer": lambda a: setattr(a, "issuer", saml.Issuer(text="urn:other")),
    "other-key": lambda a: None,
}


def configure(name: str, url: str) -> IdPConfig:
    service = FOLDER / "service.xml"
    idp = {
        "endpoints": {
            "single_sign_on_service": [(f"{url}/{name}/sso", BINDINGS[name])],
            "single_logout_service": [(f"{url}/{name}/slo", BINDINGS[name])],
        },
        "want_authn_requests_signed": True,
        "policy": {"default": {"lifetime": {"minutes": 15}, "name_form": saml.NAME_FORMAT_BASIC}},
    }
    config = IdPConfig()
    config.load(
        {
            "entityid": f"urn:test:{name}",
            "service": {"idp": idp},
            "key_file": str(FOLDER / f"{name}.key"),
            "cert_file": str(FOLDER / f"{name}.crt"),
            "metadata": {"local": [str(service)]} if service.exists() else {},
            "allow_unknown_attributes": True,
        }
    )
    return config


class Handler(BaseHTTPRequestHandler):
    url = ""
    providers: dict[str, Server] = {}  # noqa: RUF012

    def do_GET(self) -> None:
        self.answer(urlsplit(self.path).query)

    def do_POST(self) -> None:
        self.answer(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def answer(self, body: str) -> None:
        try:
            if self.path == "/trust":
                (FOLDER / "service.xml").write_text(body)
                self.providers.update({n: Server(config=configure(n, self.url)) for n in BINDINGS})
                self.send(200, "")
                return
            _, name, action = urlsplit(self.path).path.split("/")
            (self.log_in if action == "sso" else self.log_out)(name, dict(parse_qsl(body)))
        except Exception:
            self.send(500, traceback.format_exc())

    def send(self, status: int, body: str, headers: dict[str, str] | None = None) -> None:
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_in(self, name: str, fields: dict[str, str]) -> None:
        idp = self.providers[name]
        request = idp.parse_authn_request(
            fields["SAMLRequest"], BINDINGS[name], **signed(fields)
        ).message
        reply = idp.response_args(request)
        requesters = [each.text for each in request.scoping.requester_id] if request.scoping else []
        print("login", name, f"passive={request.is_passive}", *requesters)

        account = fields.get("account", "")
        if request.is_passive == "true":
            account = self.headers.get("Cookie", "").removeprefix("account=")
        elif not account:
            kept = "".join(
                f'<input type="hidden" name="{k}" value="{html.escape(v)}">'
                for k, v in fields.items()
            )
            self.send(
                200, f'<form action="{self.url}/{name}/sso">{kept}<input name="account"></form>'
            )
            return
        if account:
            response = self.logged_in(idp, reply, account)
        else:
            no_session = (samlp.STATUS_NO_PASSIVE, "no session")
            response = idp.create_error_response(request.id, reply["destination"], no_session)
        page = idp.apply_binding(
            BINDING_HTTP_POST,
            str(response),
            reply["destination"],
            fields["RelayState"],
            response=True,
        )
        self.send(200, page["data"], {"Set-Cookie": f"account={account}"})

    def logged_in(self, idp: Server, reply: dict[str, Any], account: str) -> Any:
        user, _, twist = account.partition("+")
        response = idp.create_authn_response(
            IDENTITY,
            name_id=saml.NameID(format=saml.NAMEID_FORMAT_PERSISTENT, text=user),
            authn={"class_ref": saml.AUTHN_PASSWORD_PROTECTED},
            sign_assertion=twist in ("", "both", "sha1"),
            sign_response=twist in ("envelope", "both"),
            **(SHA1 if twist == "sha1" else SHA256),
            **reply,
        )
        if twist not in TWISTS:
            return response
        assertion = response.assertion
        TWISTS[twist](assertion)
        signer = self.providers["south"] if twist == "other-key" else idp
        assertion.signature = pre_signature_part(assertion.id, signer.sec.my_cert, 1, **SHA256)
        return signed_instance_factory(
            response, signer.sec, [(class_name(assertion), assertion.id)]
        )

    def log_out(self, name: str, fields: dict[str, str]) -> None:
        idp, binding = self.providers[name], BINDINGS[name]
        request = idp.parse_logout_request(fields["SAMLRequest"], binding, **signed(fields)).message
        print("logout", name, request.name_id.text, f"sessions={len(request.session_index)}")
        response = idp.create_logout_response(request, [binding])
        page = idp.apply_binding(
            binding, str(response), response.destination, fields["RelayState"], response=True
        )
        if binding == BINDING_HTTP_POST:
            self.send(200, page["data"], {"Set-Cookie": "account="})
        else:
            self.send(302, "", {"Set-Cookie": "account=", **dict(page["headers"])})


def signed(fields: dict[str, str]) -> dict[str, str | None]:
    """What pysaml2 needs to check the signature of a redirect."""
    return {
        "relay_state": fields["RelayState"],
        "sigalg": fields.get("SigAlg"),
        "signature": fields.get("Signature"),
    }


def main() -> None:
    server = HTTPServer(("127.0.0.1", 0), Handler)
    Handler.url = f"http://127.0.0.1:{server.server_port}"
    for name in BINDINGS:
        make = f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt"
        subprocess.run(make.split(), cwd=FOLDER, check=True, capture_output=True)
        (FOLDER / f"{name}.xml").write_text(str(entity_descriptor(configure(name, Handler.url))))
    print(Handler.url)
    server.serve_forever()


if __name__ == "__main__":
    main()

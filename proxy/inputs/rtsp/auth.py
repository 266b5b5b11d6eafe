"""Basic (RFC 7617) and Digest (RFC 7616) logins. Nothing is sent before the server asks; Digest is preferred."""

import hashlib
import re
from base64 import b64encode
from secrets import token_hex

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_PARAMETER = re.compile(r'([\w-]{1,32}) ?= ?(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))')
_NEXT_CHALLENGE = re.compile(r", ?(?=(?:Basic|Digest) [\w-]+=)", re.IGNORECASE)


def _quoted(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _parse(challenge: str) -> dict[str, str]:
    found = _PARAMETER.findall(challenge)
    return {name.lower(): re.sub(r"\\(.)", r"\1", quoted) or plain for name, quoted, plain in found}


def _algorithm(digest: dict[str, str]) -> str:
    return digest.get("algorithm", "MD5").upper().removesuffix("-SESS")


class Authenticator:
    def __init__(self, user: str, password: str) -> None:
        self._user = user
        self._password = password
        self._digest: dict[str, str] | None = None
        self._basic = False
        self._uses = 0

    def accept(self, headers: list[str]) -> bool:
        """Take the WWW-Authenticate headers of a refusal. False if none of them can be answered."""
        challenges = [challenge for header in headers for challenge in _NEXT_CHALLENGE.split(header)]
        digests = (_parse(challenge) for challenge in challenges if challenge.lower().startswith("digest"))
        self._digest = next((digest for digest in digests if "nonce" in digest and _algorithm(digest) in _HASHES), None)
        self._basic = any(challenge.lower().startswith("basic") for challenge in challenges)
        self._uses = 0
        return self._basic or self._digest is not None

    def authorization(self, method: str, uri: str, client_nonce: str | None = None) -> str | None:
        if self._digest:
            return self._answer(self._digest, method, uri, client_nonce or token_hex(8))
        if self._basic:
            return "Basic " + b64encode(f"{self._user}:{self._password}".encode(errors="replace")).decode()
        return None

    def _answer(self, digest: dict[str, str], method: str, uri: str, client_nonce: str) -> str:
        def hashed(*parts: str) -> str:
            return hashlib.new(_HASHES[_algorithm(digest)], ":".join(parts).encode(errors="replace")).hexdigest()

        realm, nonce = digest.get("realm", ""), digest["nonce"]
        fields = {
            "username": _quoted(self._user),
            "realm": _quoted(realm),
            "nonce": _quoted(nonce),
            "uri": _quoted(uri),
        }
        secret = hashed(self._user, realm, self._password)  # 3.4.2
        if digest.get("algorithm", "").upper().endswith("-SESS"):
            secret, fields["cnonce"] = hashed(secret, nonce, client_nonce), _quoted(client_nonce)
        middle = [nonce]
        if "auth" in re.split("[, ]", digest.get("qop", "").lower()):
            self._uses += 1
            fields |= {"qop": "auth", "nc": f"{self._uses:08x}", "cnonce": _quoted(client_nonce)}
            middle += [fields["nc"], client_nonce, "auth"]
        fields["response"] = _quoted(hashed(secret, *middle, hashed(method, uri)))  # 3.4.1
        if "algorithm" in digest:
            fields["algorithm"] = digest["algorithm"]
        if "opaque" in digest:
            fields["opaque"] = _quoted(digest["opaque"])
        return "Digest " + ", ".join(f"{name}={value}" for name, value in fields.items())

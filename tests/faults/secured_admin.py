"""Changes users and ACLs on the broker of secured.rs.

secured_admin.py BROKERS user NAME PASSWORD
secured_admin.py BROKERS grant|revoke NAME [OPERATION RESOURCE_TYPE RESOURCE]...

A resource that ends in `*` is a prefix.
"""

import sys
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import admin


def binding(user: str, operation: str, kind: str, name: str) -> tuple[Any, ...]:
    pattern = admin.ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
    resource = admin.ResourceType[kind.upper().replace(" ", "_")]
    allowed = admin.AclOperation[operation.upper()]
    return (
        resource,
        name.rstrip("*"),
        pattern,
        f"User:{user}",
        "*",
        allowed,
        admin.AclPermissionType.ALLOW,
    )


def main(brokers: str, action: str, user: str, *words: str) -> None:
    client = admin.AdminClient({"bootstrap.servers": brokers})
    answers: Mapping[Any, Future[Any]]
    if action == "user":
        scram = admin.ScramCredentialInfo(admin.ScramMechanism.SCRAM_SHA_512, 4096)
        answers = client.alter_user_scram_credentials(
            [admin.UserScramCredentialUpsertion(user, scram, words[0].encode())]
        )
    else:
        rules = {binding(user, *words[at : at + 3]) for at in range(0, len(words), 3)}
        if action == "grant":
            answers = client.create_acls([admin.AclBinding(*rule) for rule in rules])
        else:
            answers = client.delete_acls([admin.AclBindingFilter(*rule) for rule in rules])
    for answer in answers.values():
        answer.result()


main(*sys.argv[1:])

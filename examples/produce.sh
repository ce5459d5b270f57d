#!/bin/sh
# Sends one play request over HTTP: examples/produce.sh http://127.0.0.1:8080
# A server with clients also wants: --header "Authorization: Bearer $TOKEN"
set -eu

now=$(date -u +%Y-%m-%dT%H:%M:%SZ)
# The event has an id, so a retry cannot count it twice. curl obeys Retry-After.
curl --silent --show-error --fail-with-body --retry 5 \
    --header 'Content-Type: application/json' --data-binary @- "$1/v1/events" << EVENT
{"id": "play-$now-$$", "time": "$now", "event": "play_request", "requestor_id": "NEWS",
 "mvpd": "Northlink", "user_id": "9f2c41d0", "device_id": "77ab03e9"}
EVENT

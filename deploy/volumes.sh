#!/bin/sh
# Copies between the Compose stack's volumes and this host. Run it beside compose.yaml.
# COMPOSE is the Compose command, if that is not "docker compose".
set -eu
umask 077

usage() {
	echo "usage: $0 backup DIR | restore DIR | get FILE" >&2
	exit 2
}

if [ -z "${COMPOSE:-}" ]; then
	COMPOSE='docker compose'
	docker compose version >/dev/null 2>&1 || COMPOSE=docker-compose
fi

# The operator's lasting container. "ps" may also list those of "run".
operator() {
	for id in $($COMPOSE ps --all --quiet operator); do
		if [ "$(docker inspect --format '{{index .Config.Labels "com.docker.compose.oneoff"}}' "$id")" = False ]; then
			echo "$id"
			return
		fi
	done
	echo "$0: the stack has no operator container: start the stack first" >&2
	return 1
}

[ $# = 2 ] || usage
case $1 in
backup)
	container=$(operator)
	mkdir -p "$2"
	work=$(mktemp -d "$2/.new-XXXXXX")
	# Whatever fails, the last backup stays, and what was running runs again.
	running=$(for id in $($COMPOSE ps --quiet); do docker ps --quiet --filter "id=$id" --filter label=com.docker.compose.oneoff=False; done)
	trap 'rm -rf "$work"; [ -z "$running" ] || docker start $running >/dev/null' EXIT
	trap 'exit 1' INT TERM HUP
	$COMPOSE stop
	# Not the embedder's state: an old copy of that would use starts again.
	docker cp "$container":/config/. - >"$work/config.tar"
	docker cp "$container":/fleet/secrets/. - >"$work/secrets.tar"
	docker cp "$container":/streams/. - >"$work/streams.tar"
	sync
	mv "$work"/*.tar "$2"
	;;
restore)
	for part in config secrets streams; do
		tar -tf "$2/$part.tar" >/dev/null
	done
	$COMPOSE up --no-start operator
	container=$(operator)
	if docker cp "$container":/fleet/fleet.yaml - >/dev/null 2>&1; then
		echo "$0: the volumes already hold a fleet, which is not overwritten" >&2
		exit 1
	fi
	docker cp - "$container":/streams <"$2/streams.tar"
	docker cp - "$container":/fleet/secrets <"$2/secrets.tar"
	docker cp - "$container":/config <"$2/config.tar"
	;;
get)
	container=$(operator)
	docker cp "$container:/exports/$2" .
	;;
*) usage ;;
esac

# shellcheck shell=bash
# To be sourced. Starts a PostgreSQL in a temporary folder and sets ADVM_STORE, unless that is set.
# When the script ends, so do that database and every process whose id it has added to `started`.

started=()
folder=$(mktemp -d)

# PostgreSQL refuses to run as root.
as_owner() {
  if [ "$(id -u)" = 0 ]; then runuser -u nobody -- "$@"; else "$@"; fi
}

finish() {
  for id in ${started[@]+"${started[@]}"}; do kill "$id" 2>/dev/null || true; done
  wait
  if [ -f "$folder/data/postmaster.pid" ]; then
    (cd "$folder" && as_owner "$bin/pg_ctl" stop -D data -m fast -s)
  fi
  rm -rf "$folder"
}
trap finish EXIT
trap 'exit 0' INT TERM

# Until the node at that address is ready, or the last process started has ended.
await_node() {
  until curl -fs -o /dev/null --noproxy '*' "http://$1/readyz"; do
    kill -0 "$!" 2>/dev/null || exit 1
    sleep 0.1
  done
}

if [ -z "${ADVM_STORE:-}" ]; then
  initdb=$(find /usr/lib/postgresql -name initdb 2>/dev/null | sort -V | tail -n 1 || true)
  initdb=${initdb:-$(command -v initdb || true)}
  if [ -z "$initdb" ]; then
    echo "Install PostgreSQL (sudo apt-get install postgresql), or set ADVM_STORE to one." >&2
    exit 2
  fi
  bin=$(dirname "$initdb")
  # Those are for another database, and some would lead the nodes there.
  unset "${!PG@}"
  if [ "$(id -u)" = 0 ]; then chown nobody "$folder"; fi
  # It listens only on a socket in the folder, which other users can't enter.
  (
    cd "$folder" &&
      as_owner "$initdb" -D data --auth=trust --username=advm --encoding=UTF8 --locale=C --no-sync >/dev/null &&
      as_owner "$bin/pg_ctl" start -D data -l log -s -o "-c listen_addresses= -k $folder"
  )
  export ADVM_STORE="postgres://advm@/postgres?host=$folder"
fi

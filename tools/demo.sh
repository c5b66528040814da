# shellcheck shell=bash
# Shared by the scripts that try a build of the program. They set work to a directory of their own.

demo=

# stop_demo ends the demo, if one is running, and fails unless it ends cleanly.
stop_demo() {
  [ -n "$demo" ] || return 0
  local process=$demo program=$demo child
  demo=
  # A container's runtime would answer the signal by killing the program outright.
  while child=$(pgrep -o -P "$program"); do program=$child; done
  kill "$program"
  wait "$process"
}

# try_demo COMMAND... starts the demo with a command that runs the program. With the same
# command as its client, it then reads a device, changes it, and exports yesterday.
try_demo() {
  local log=${work:?}/demo.log url token
  "$@" version
  "$@" demo --http 127.0.0.1:0 --grpc 127.0.0.1:0 >"$log" 2>&1 &
  demo=$!
  await "an address" grep -q 'Write token' "$log"
  url=$(awk '$1 == "Console" { sub(/\/(#.*)?$/, "", $2); print $2 }' "$log")
  token=$(awk '$1 == "Write" { print $3 }' "$log")
  "$@" ready "$url/readyz"
  "$@" ready "$url/"

  export HARTGATE_SERVER=$url HARTGATE_TOKEN=$token
  await "a value of PT-103" has_good_value "$@"
  "$@" set PT-103 pv_damping=2.5 --reason "Trying this build" --yes
  "$@" export PT-103 --day yesterday >"$work/yesterday.csv"
  grep -q PT-103 "$work/yesterday.csv"
  stop_demo
}

has_good_value() {
  "$@" get PT-103 --json 2>/dev/null | grep -q QUALITY_GOOD
}

# await WHAT COMMAND... repeats a command until it succeeds, for as long as an emulator may need.
await() {
  local what=$1 deadline=$((SECONDS + 300))
  shift
  until "$@"; do
    if [ $SECONDS -ge $deadline ] || ! kill -0 "$demo" 2>/dev/null; then
      cat "$work/demo.log" >&2
      echo "The demo has not given $what." >&2
      return 1
    fi
    sleep 1
  done
}

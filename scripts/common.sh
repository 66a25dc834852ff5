# What the set-up scripts share. Source this file; do not run it.

checkout="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
cache="${OPNEP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/opnep}"
python="${PYTHON:-python3}"

say() { echo "opnep: $*" >&2; }
fail() { say "$*"; exit 1; }

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
  fail "Python 3.11 or later is needed; name one with PYTHON=..."
python_tag="$("$python" -c 'import sys; print(sys.implementation.cache_tag)')"

# Installs those of the given Debian packages that are missing.
need_packages() {
  command -v apt-get >/dev/null || fail "this needs apt-get, to install: $*"
  local name missing=() sudo=()
  for name in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null)" = installed ] || missing+=("$name")
  done
  [ ${#missing[@]} = 0 ] && return
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  say "Installing ${missing[*]}"
  "${sudo[@]}" apt-get update -qq >&2
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >&2
}

make_venv() {
  "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
  "$python" -m venv --clear "$1"
}

# Makes a folder, and waits until no other script is at work in it.
lock() {
  mkdir -p "$1"
  exec 9>"$1/lock"
  flock -n 9 || { say "Waiting for another build in $1"; flock 9; }
}

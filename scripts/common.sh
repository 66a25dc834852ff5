# What the set-up scripts share. Source this file; do not run it.

checkout="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
cache="${OPNEP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/opnep}"
[[ "$cache" = /* ]] || cache="$PWD/$cache"  # The builds change their working folder.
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

# Whether a path is free to be taken: nothing is there, or an empty folder that is no link.
is_vacant() {
  [ ! -L "$1" ] && { [ ! -e "$1" ] || { [ -d "$1" ] && [ -r "$1" ] && [ -z "$(ls -A "$1")" ]; }; }
}

# Makes a virtual environment, or completes one that was begun. It clears nothing.
make_venv() {
  "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
  # An earlier attempt may have linked another interpreter, and venv would keep those links.
  rm -f "$1/bin/python" "$1/bin/python3"
  "$python" -m venv "$1"
}

# Makes a folder for a build, and waits until no other script is at work in it.
# A build deletes what an interrupted one left, so a folder with other files is refused. Its own has the file `lock`.
lock() {
  [ -f "$1/lock" ] || is_vacant "$1" ||
    fail "$1 was not made by this script, and is left alone; move it, or name another cache with OPNEP_CACHE"
  mkdir -p "$1"
  exec 9>"$1/lock"
  flock -n 9 || { say "Waiting for another build in $1"; flock 9; }
}

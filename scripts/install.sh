#!/usr/bin/env bash
# `pip install` into any environment, with the installers of .venv: install.sh ENVIRONMENT ARGUMENTS...
# uv is tried first, if .venv has it. It builds pyspark once for all environments, and links files where pip copies
# and compiles them. It does not read pip's settings, so it is left out where they name an index.
set -euo pipefail
tools=$(cd "$(dirname "$0")/.." && pwd)/.venv/bin
python=$1/bin/python
shift

if [ -x "$tools/uv" ] && [[ $("$tools/python" -m pip config list) != *index* ]]; then
  "$tools/uv" pip install --quiet --python "$python" "$@" && exit
  echo "uv failed, so pip is tried." >&2
fi
exec "$tools/python" -m pip --python "$python" install --quiet "$@"

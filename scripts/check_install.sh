#!/usr/bin/env bash
# Install a built wheel into a clean environment outside the checkout, and score a folder with it.
# With --git, do the same from a git URL. The installers are those of .venv.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

scores_a_folder() {
  for stray in jobs models conf tests benchmarks; do
    if compgen -G "env/lib/python*/site-packages/$stray"; then echo "error: $stray was installed" >&2; exit 1; fi
  done
  env/bin/qa-udfs score demo "$1" --models "$2" --format delta | tee summary
  grep -Eq '^ok +41$' summary
}

mkdir source
# Tests may be running, and files come and go in the folders of compiled code.
(cd "$checkout" && find ./* \( -path ./out -o -path ./build -o -name '*.egg-info' -o -name __pycache__ \) -prune \
  -o -type f -print0 | tar -cf - --null -T -) | tar -xf - -C source
"$checkout/.venv/bin/python" -m venv --without-pip env
"$checkout/.venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir dist ./source
"$checkout/scripts/install.sh" env --no-compile dist/*.whl
env/bin/python -m qa_udfs.demo demo
scores_a_folder from-wheel quality,nrsl
env/bin/qa-udfs models quality >/dev/null
env/bin/python -c 'from importlib.resources import files; [(files("qa_udfs") / each).read_text() for each in ("report/page.js", "labelling/label.js", "review/review.js")]'

if [ "${1:-}" = --git ]; then
  "$checkout/scripts/install.sh" env --no-deps --force-reinstall "git+file://$checkout"
  scores_a_folder from-git all
fi

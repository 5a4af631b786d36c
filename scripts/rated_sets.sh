#!/usr/bin/env bash
# Put the two LIVE sets where the recipes read them: rated_sets.sh PYTHON DATA DESTINATION
set -euo pipefail
python=$1 data=$2 destination=$3

[ -f "$destination/live/labels.csv" ] && exit
if [ -f "$data/unpack.py" ]; then  # a packed copy of the sets
  exec "$python" "$data/unpack.py" "$destination"
fi
for needed in clive/images clive/labels.csv live/images live/labels.csv live/references; do
  if [ ! -e "$data/$needed" ]; then
    echo "error: there is no $data/$needed. The rated photos are not in this repository; docs/data.md says" \
      "where they come from. Name their folder with DATA=" >&2
    exit 1
  fi
done
mkdir -p "$destination"
for set in clive live; do
  ln -sfn "$(cd "$data/$set" && pwd)" "$destination/$set"
done

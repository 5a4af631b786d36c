#!/usr/bin/env bash
# What `make run` does: run.sh BIN OUT, with the collection in $PHOTOS.
set -euo pipefail
bin=$1 out=$2 photos=${PHOTOS:-}

if [ -z "$photos" ]; then
  photos=$out/demo table=$out/demo-scores
  kept=("$out/demo-kept" --format folder)
  [ -d "$photos" ] || "$bin/python" -m qa_udfs.demo "$photos"
else
  # One table for each collection, so that a second run carries on from the first.
  table=$out/scores-$(printf %s "$photos" | cksum | cut -d' ' -f1)
  kept=("$table-kept.csv")  # a list, as a copy of someone's collection could fill the disk
fi

step() { printf '\n== %s\n' "$1"; "$bin/qa-udfs" "${@:2}"; }

step "Score" score --models all --upgrade -- "$photos" "$table"
step "Rank" sql -- "$table" "
  SELECT regexp_extract(path, '[^/]*\$', 0) AS photo, status, int(quality) AS quality, kind, fault,
         int(nrsl) AS nrsl, int(srnss) AS srnss, int(sos_h_rnse) AS sos_h_rnse, int(boss) AS boss,
         int(nss_gs) AS nss_gs, distortion, round(overlay, 2) AS overlay, round(collage, 2) AS collage,
         effective_side
  FROM scores ORDER BY scores.quality DESC NULLS LAST, path LIMIT 50"
step "Look" report "$table" "$table.html" --overwrite
step "Make a classifier's training set" select "$table" "${kept[@]}" --overwrite \
  --where "quality >= least(35, width / 4, height / 4)" --near-distinct --split 80,10,10
printf '\nOpen %s in a browser. To run the commands yourself: source %s/activate\n' "$table.html" "$bin"

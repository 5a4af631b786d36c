#!/usr/bin/env bash
# An environment with another Spark and its Delta: other_spark.sh 3.5 | 4.0 | 4.1 | 4.2
# It is made in .venv-spark/VERSION and borrows every other library, and qa-udfs, from .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

connect="grpcio grpcio-status googleapis-common-protos zstandard"
case ${1:-} in
  3.5) packages="pyspark==3.5.10 py4j==0.10.9.7 delta-spark==3.3.3" ;;
  4.0) packages="pyspark==4.0.5 delta-spark==4.0.1" ;;
  4.1) packages="pyspark==4.1.4 delta-spark==4.4.1" ;;
  4.2) packages="pyspark==4.2.1" ;;  # as a plain install leaves it: Delta's jars, without its Python package
  *) echo "usage: other_spark.sh 3.5|4.0|4.1|4.2" >&2; exit 2 ;;
esac

folder=.venv-spark/$1
[ "$(cat "$folder/.installed" 2>/dev/null)" = "$packages $connect" ] && exit
.venv/bin/python -m venv --clear --without-pip "$folder"
libraries() { "$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
# shellcheck disable=SC2086
scripts/install.sh "$folder" --no-deps --no-compile $packages $connect
echo "import site; site.addsitedir(r'''$(libraries .venv)''')" >"$(libraries "$folder")/borrowed.pth"
echo "$packages $connect" >"$folder/.installed"

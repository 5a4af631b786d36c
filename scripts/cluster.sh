#!/usr/bin/env bash
# A Spark standalone master and two workers on 127.0.0.1. Each offers WORKER_CORES cores, or one.
#   cluster.sh start FOLDER [PORT]   prints the master's URL; logs and process ids go in FOLDER
#   cluster.sh stop FOLDER
# Spark comes from $SPARK_HOME, or else from the pyspark that `python3` imports.
set -euo pipefail
set -m  # each daemon leads its own process group, so that its executors end with it
folder=${2:?usage: cluster.sh start|stop FOLDER [PORT]}
mkdir -p "$folder"
cd "$folder"

launch() {
  local name=$1
  "$SPARK_HOME/bin/spark-class" "${@:2}" --host 127.0.0.1 --webui-port 0 >"$name.log" 2>&1 </dev/null &
  echo $! >"$name.pid"
}

await() {
  for _ in $(seq 240); do
    grep -q "$2" "$1.log" && return
    sleep 0.5
  done
  echo "error: $1 did not start; see $folder/$1.log" >&2
  exit 1
}

case $1 in
  start)
    SPARK_HOME=${SPARK_HOME:-$(python3 -c 'import pyspark; print(pyspark.__path__[0])')}
    export SPARK_HOME SPARK_LOCAL_IP=127.0.0.1 SPARK_DAEMON_MEMORY=512m
    export SPARK_DAEMON_JAVA_OPTS="-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false"
    unset PYTHONPATH  # executors get the code the way they would on other machines
    launch master org.apache.spark.deploy.master.Master --port "${3:-7077}"
    await master "Starting Spark master at"
    url=$(grep -o 'spark://127.0.0.1:[0-9]*' master.log | head -1)
    for worker in worker1 worker2; do
      launch $worker org.apache.spark.deploy.worker.Worker "$url" --cores "${WORKER_CORES:-1}" --memory 2g \
        --work-dir "$PWD/$worker"
    done
    for worker in worker1 worker2; do await $worker "Successfully registered"; done
    echo "$url" ;;
  stop)
    for file in worker1.pid worker2.pid master.pid; do
      [ -f $file ] || continue
      kill -- "-$(cat $file)" 2>/dev/null || true
      rm $file
    done ;;
esac

#!/usr/bin/env bash
# An MLflow server for --tracking-uri, with its database and its artifacts in one folder.
# Usage: start.sh FOLDER [HOST [PORT]]
# It has no sign-in. On any host but loopback, restrict who can reach it, and list the names that clients
# use for it in MLFLOW_SERVER_ALLOWED_HOSTS, such as "mlflow:*".
set -euo pipefail
mkdir -p "${1:?usage: start.sh FOLDER [HOST [PORT]]}"
folder=$(cd "$1" && pwd)

export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=""
export MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false  # nine processes that railmpc has no use for
exec mlflow server --host "${2:-127.0.0.1}" --port "${3:-5000}" --workers 1 \
    --backend-store-uri "sqlite:///$folder/mlflow.db" --artifacts-destination "$folder/artifacts"

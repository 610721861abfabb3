# The whole pipeline on the cluster of raycluster.yaml. Delete and apply it again to resume.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: railmpc-run
spec:
  clusterSelector: {ray.io/cluster: railmpc}
  submissionMode: HTTPMode
  entrypoint: railmpc run --preset quick --workspace /data/workspace --tracking-uri http://mlflow:5000

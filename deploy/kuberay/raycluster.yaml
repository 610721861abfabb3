# A standing cluster for `railmpc submit` and for rayjob.yaml. The operator keeps its token in the secret
# "railmpc". Jobs run in RAILMPC_HOME, so workspaces and results outlive the head pod.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: railmpc-home
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: railmpc
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token}
  headGroupSpec:
    rayStartParams: {num-cpus: "0", dashboard-host: 0.0.0.0}
    template:
      spec:
        securityContext: {fsGroup: 1000}
        containers:
          - name: head
            image: railmpc:0.1.0
            env:
              - {name: RAILMPC_HOME, value: /data}
            envFrom:
              - secretRef: {name: railmpc-storage, optional: true}  # AWS_ACCESS_KEY_ID and the like
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
              - {name: metrics, containerPort: 8080}
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
            volumeMounts:
              - {name: home, mountPath: /data}
        volumes:
          - name: home
            persistentVolumeClaim: {claimName: railmpc-home}
  workerGroupSpecs:
    - groupName: solvers
      replicas: 4
      minReplicas: 1
      maxReplicas: 32
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: worker
              image: railmpc:0.1.0
              envFrom:
                - secretRef: {name: railmpc-storage, optional: true}
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {cpu: "8", memory: 16Gi}

# Every pod reads the same config and runs its own shard of it. Needs Kubernetes 1.28 or later.
apiVersion: v1
kind: Secret  # cameras' addresses hold their passwords
metadata:
  name: mendcast
stringData:
  config.toml: |
    version = 1

    [streams.gate]
    input = "rtsp://gate.cameras.example/main"
    outputs = ["tcp://0.0.0.0:9000"]

    [streams.yard]
    input = "rtsp://yard.cameras.example/main"
    outputs = ["tcp://0.0.0.0:9001"]

    [streams.dock]
    input = "rtsp://dock.cameras.example/main"
    outputs = ["tcp://0.0.0.0:9002"]
---
apiVersion: v1
kind: Service
metadata:
  name: mendcast
spec:
  clusterIP: None  # gives each pod a name: mendcast-0.mendcast, mendcast-1.mendcast
  selector:
    app.kubernetes.io/name: mendcast
  ports:
    - {name: http, port: 9464}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mendcast
spec:
  replicas: 2  # keep SHARDS, below, equal to this
  serviceName: mendcast
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: mendcast
  template:
    metadata:
      labels:
        app.kubernetes.io/name: mendcast
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        prometheus.io/path: /metrics
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: mendcast
          image: mendcast:0.1.0  # the Dockerfile's image, in your own registry
          args:
            - proxy
            - --config=/etc/mendcast/config.toml
            - --shard=$(SHARD)/$(SHARDS)
            - --workers=$(CORES)
            - --http=0.0.0.0:9464
          env:
            - name: SHARDS
              value: "2"
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: CORES
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:  # no CPU limit: throttling stalls a process for tens of milliseconds
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/mendcast, readOnly: true}
      volumes:
        - name: config
          secret: {secretName: mendcast}

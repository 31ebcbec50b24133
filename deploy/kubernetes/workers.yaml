apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sketchstream
  labels: &labels
    app.kubernetes.io/name: sketchstream
spec:
  serviceName: sketchstream-workers
  replicas: 2
  podManagementPolicy: Parallel
  # One at a time. A worker is ready once it has its shards back and its standbys are warm.
  updateStrategy:
    type: RollingUpdate
  minReadySeconds: 10
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      # Links would arrive as SKETCHSTREAM_* variables, which are settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      initContainers:
        # numba reads its cache only from a folder that it can write.
        - name: kernels
          image: sketchstream
          command: [cp, -r, /var/cache/sketchstream/., /kernels]
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 128Mi}
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
      containers:
        - name: worker
          image: sketchstream
          args: [worker, --config, /etc/sketchstream/sketchstream.toml]
          securityContext: *restricted
          env:
            - name: SKETCHSTREAM_BROKER
              value: kafka:9092
            - name: SKETCHSTREAM_WEB_TOKEN
              valueFrom:
                secretKeyRef: {name: sketchstream, key: web-token}
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: SKETCHSTREAM_KAFKA_ADVERTISED_URL
              value: http://$(POD_NAME).sketchstream-workers:6066
            - name: SKETCHSTREAM_LOG_FORMAT
              value: json
          ports:
            - {name: http, containerPort: 6066}
          lifecycle:
            # The service must stop sending it requests before it stops answering.
            preStop:
              exec: {command: [sleep, "5"]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # No CPU limit: the leader ranks in a second process, and throttling stalls heartbeats.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: state, mountPath: /var/lib/sketchstream}
            - {name: configuration, mountPath: /etc/sketchstream, readOnly: true}
            - {name: kernels, mountPath: /var/cache/sketchstream}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: configuration
          configMap: {name: sketchstream}
        - name: kernels
          emptyDir: {}
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sketchstream
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: sketchstream

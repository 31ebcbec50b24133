# The dashboard and the API. Any ready worker answers for all.
apiVersion: v1
kind: Service
metadata:
  name: sketchstream
spec:
  selector:
    app.kubernetes.io/name: sketchstream
  ports:
    - {name: http, port: 6066, targetPort: http}
---
# A name for each worker, ready or not, by which its peers and Prometheus reach it.
apiVersion: v1
kind: Service
metadata:
  name: sketchstream-workers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: sketchstream
  ports:
    - {name: http, port: 6066, targetPort: http}

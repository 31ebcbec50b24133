# kubectl apply -k deploy/ (it lives here so that it can read sketchstream.toml)
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/workers.yaml
  - kubernetes/services.yaml
  - kubernetes/snapshots.yaml
configMapGenerator:
  - name: sketchstream
    files: [sketchstream.toml]
images:
  - name: sketchstream
    newTag: 0.2.0

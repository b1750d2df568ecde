apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, service.yaml]
# Build deploy/Dockerfile, push it to your registry, and name it here.
images:
  - name: tailwatch
    newName: registry.example.com/tailwatch
    newTag: 0.1.0
# The map's name holds a hash of the file, so a change of configuration restarts the workers.
configMapGenerator:
  - name: tailwatch
    files: [tailwatch.toml]

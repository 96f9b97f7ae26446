# Edit run.toml and the image's name, then: kubectl apply -k deploy/kubernetes/cpu
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - network-policy.yaml
  - daskjob.yaml
images:
  - name: vs30scale
    newName: registry.example.org/vs30scale
configMapGenerator:
  - name: vs30scale-run
    files: [run.toml]
# Kustomize would not write a hashed name into a custom resource.
generatorOptions:
  disableNameSuffixHash: true

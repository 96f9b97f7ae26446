# The same job with one GPU a worker: kubectl apply -k deploy/kubernetes/gpu
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../cpu
images:
  - name: registry.example.org/vs30scale
    newTag: gpu
patches:
  - target:
      kind: DaskJob
    patch: |-
      - {op: add, path: /spec/job/spec/containers/0/args/-, value: --backend=gpu}
      - {op: replace, path: /spec/cluster/spec/worker/replicas, value: 2}
      - op: replace
        path: /spec/cluster/spec/worker/spec/containers/0/resources/limits
        value: {memory: 8Gi, nvidia.com/gpu: "1"}

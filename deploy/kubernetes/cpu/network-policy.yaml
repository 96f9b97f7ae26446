# Schedulers and workers run whatever code they are sent: only the job's own pods may reach them,
# and the operator, which asks the scheduler before it removes a worker.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: vs30scale
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: vs30scale
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: vs30scale
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator

# Peers are chosen by matchExpressions, since Kustomize would add the twin's own labels to their matchLabels.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: twin
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: traffic-twin
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {protocol: TCP, port: 9464}
      from:
        # Prometheus, in this namespace or in `monitoring`.
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [prometheus]}
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
          podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [prometheus]}
        # Clients of the API in this namespace.
        - podSelector:
            matchExpressions:
              - {key: traffic-twin/client, operator: In, values: ["true"]}
  egress:
    # Kafka, in this namespace. It comes first, so that an overlay can replace it by its place.
    - ports:
        - {protocol: TCP, port: 9092}
      to:
        - podSelector: {}
    # DNS.
    - ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
      to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: kube-system

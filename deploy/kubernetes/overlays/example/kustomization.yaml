# Copy this folder beside itself, and name your own image, brokers and hosts. The second replica is a standby.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
images:
  - name: traffic-twin
    newName: traffic-twin
    newTag: 0.1.0
replicas:
  - {name: twin, count: 2}
configMapGenerator:
  - name: twin-settings
    behavior: merge
    literals:
      - TWIN_KAFKA__BOOTSTRAP_SERVERS=kafka.kafka.svc:9092
      - TWIN_HTTP__ALLOWED_HOSTS=["twin","*.svc","*.svc.cluster.local","twin.example.org"]
patches:
  - target: {kind: NetworkPolicy}
    patch: |
      # The brokers and a schema registry, in the namespace `kafka`. For ones outside the cluster, write
      # `ipBlock: {cidr: 192.0.2.0/24}` in place of the selector. It must cover every broker that Kafka advertises.
      - op: replace
        path: /spec/egress/0
        value:
          ports:
            - {protocol: TCP, port: 9092}
            - {protocol: TCP, port: 8081}
          to:
            - namespaceSelector:
                matchLabels: {kubernetes.io/metadata.name: kafka}
      # The ingress controller that serves the console as twin.example.org.
      - op: add
        path: /spec/ingress/0/from/-
        value:
          namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: ingress}

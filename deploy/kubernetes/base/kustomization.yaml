apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - service.yaml
  - networkpolicy.yaml
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/name: traffic-twin
images:
  - name: traffic-twin
    newTag: 0.1.0
configMapGenerator:
  - name: twin-settings
    literals:
      - TWIN_KAFKA__BOOTSTRAP_SERVERS=kafka:9092
      - TWIN_FEED__CLOCK=live
      - TWIN_HTTP__USERS_FILE=/etc/twin/users/users.csv
      - TWIN_HTTP__ALLOWED_HOSTS=["twin","*.svc","*.svc.cluster.local"]

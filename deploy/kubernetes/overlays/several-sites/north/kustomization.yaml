apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../../base
nameSuffix: -north
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/instance: north
configMapGenerator:
  - name: twin-settings
    behavior: merge
    literals:
      - TWIN_SITE__NAME=north
      - TWIN_HTTP__ALLOWED_HOSTS=["twin-north","*.svc","*.svc.cluster.local"]
patches:
  - target: {kind: StatefulSet}
    patch: |
      - {op: replace, path: /spec/template/spec/volumes/0/configMap/name, value: twin-site-north}
      - {op: replace, path: /spec/template/spec/volumes/1/secret/secretName, value: twin-users-north}

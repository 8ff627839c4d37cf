# A pod for each site, all on one Kafka. Each site's folder is the ConfigMap `twin-site-NAME`, and its users
# are the Secret `twin-users-NAME`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - north
  - south

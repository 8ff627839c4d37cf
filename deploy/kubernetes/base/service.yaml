apiVersion: v1
kind: Service
metadata:
  name: twin
spec:
  clusterIP: None
  # A twin that is waiting for Kafka is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  ports:
    - name: http
      port: 9464
      targetPort: http

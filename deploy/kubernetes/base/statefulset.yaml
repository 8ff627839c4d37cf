apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: twin
spec:
  serviceName: twin
  replicas: 1
  # Or an update would wait for a pod that is itself waiting for Kafka.
  podManagementPolicy: Parallel
  template:
    metadata:
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: twin
          image: traffic-twin
          args: [run, /site]
          envFrom:
            - configMapRef:
                name: twin-settings
            - secretRef:
                name: twin-secrets
                optional: true
          env:
            - name: TWIN_COMPUTE__CPU_DEVICES
              valueFrom:
                resourceFieldRef:
                  resource: requests.cpu
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            # Not /readyz, which a standby fails: an update would wait for ever on the first pod that it replaced.
            httpGet: {path: /joinedz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          # Peaks are 0.6 to 1.2 GiB on most sites and 2.5 GiB on 37,000 links. A start with no cache adds 0.6 GiB.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: site, mountPath: /site, readOnly: true}
            # A folder and not a subPath, which would never be updated.
            - {name: users, mountPath: /etc/twin/users, readOnly: true}
            - {name: state, mountPath: /var/lib/twin}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: site
          configMap:
            name: twin-site
        - name: users
          secret:
            secretName: twin-users
            optional: true
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        # Four times state.max_gb, for the store, its backup, a migration's log and a damaged copy; and compiled code.
        resources:
          requests: {storage: 10Gi}

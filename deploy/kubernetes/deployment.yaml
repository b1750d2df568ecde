apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailwatch
spec:
  # Workers share out the books. One more than there are books is a standby.
  replicas: 2
  # Workers with different configurations must not pass a book back and forth.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: tailwatch
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tailwatch
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # numba reads compiled kernels only from a directory that it can write to.
        - name: kernels
          image: tailwatch
          command: [cp, --recursive, /var/cache/tailwatch/., /kernels]
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: tailwatch
          image: tailwatch
          args: [run, /etc/tailwatch/tailwatch.toml]
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 8
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: configuration, mountPath: /etc/tailwatch, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/tailwatch, readOnly: true}
            - {name: kernels, mountPath: /var/cache/tailwatch}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: configuration, configMap: {name: tailwatch}}
        - {name: secrets, secret: {secretName: tailwatch}}
        - {name: kernels, emptyDir: {}}
        - {name: scratch, emptyDir: {}}

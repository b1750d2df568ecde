apiVersion: v1
kind: Service
metadata:
  name: tailwatch
  labels:
    app.kubernetes.io/name: tailwatch
spec:
  # Each worker serves only its own books, so Prometheus must scrape every one, ready or not.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: tailwatch
  ports:
    - {name: http, port: 9464, targetPort: http}

"""The one source of the alerts, dashboards and JSON Schemas. `python -m deploy.generate` writes them."""

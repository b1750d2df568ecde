"""`tailwatch state`: looking at, moving and mending the state that a book keeps in Kafka."""

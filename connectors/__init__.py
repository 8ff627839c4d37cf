"""Everything that speaks to the outside: files, Kafka, Prometheus and SUMO. Nothing here imports JAX."""

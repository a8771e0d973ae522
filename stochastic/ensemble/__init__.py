"""Many replicas: the request, their starts, their batches and the Dataset that holds them."""

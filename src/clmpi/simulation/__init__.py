"""The loop: replicas, measurements and checkpoints."""

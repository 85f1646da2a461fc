"""From a configuration to numbers."""

"""The Langevin updates."""

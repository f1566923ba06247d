"""The ways to run one site."""

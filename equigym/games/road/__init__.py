"""Road routing with continuous traveller types."""

"""Study files: TOML that states data, a model and identifications. Reading one runs no code."""

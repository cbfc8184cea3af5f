"""How `separate` works. docs/architecture.md follows one record through these files."""

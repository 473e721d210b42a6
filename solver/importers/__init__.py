"""Turn the field's topology and traffic formats into scenario files. docs/import.md describes them."""

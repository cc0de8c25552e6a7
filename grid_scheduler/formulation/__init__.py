"""The unit commitment model of docs/model.md, built from arrays."""

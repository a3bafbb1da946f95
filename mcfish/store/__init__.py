"""The Zarr store: its layout, its provenance, and who may write to it."""

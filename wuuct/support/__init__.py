"""What the tools share: files, plots, fingerprints, and play by a policy alone."""

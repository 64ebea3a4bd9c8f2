"""Gates and sweeps for pulse generators, one file a format. docs/export.md specifies them."""

"""One small file per command: options in, one call, one report out."""

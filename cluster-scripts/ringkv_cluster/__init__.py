"""Starts, steers and measures ringkv clusters on this machine."""

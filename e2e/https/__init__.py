"""Automatic HTTPS, against Pebble on loopback."""

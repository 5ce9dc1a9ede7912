"""Doorlatch as an OpenID provider to real clients, and signing in from a terminal."""

"""The Go Text Protocol, version 2, with Pentobi's extensions for Blokus."""

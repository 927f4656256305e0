"""Beliefs on the wire, their codecs, and the rules that combine them."""

"""Readers for the formats that users keep their networks in. Each gives a draft."""

"""Readers of outside formats, each giving the tables of a site."""

"""Builds, keeps and destroys beans as a plan says."""

"""Tests of spiking networks: their equations, the frameworks that export them, and their nodes."""

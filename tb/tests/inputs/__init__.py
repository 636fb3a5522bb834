"""Tests of what `syncomp run` reads: recordings, tables, pictures and labels."""

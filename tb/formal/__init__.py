"""Proofs by k-induction, one file a block. Each states what holds at ports; the invariants that
the induction needs stand beside the RTL, in methods named `invariants`.
"""

"""Cells to numbers and factors.

A pandas Series of any dtype goes in, and a `Column` comes out, with NaN for each gap and notes on what was guessed.
"""
